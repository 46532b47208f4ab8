#!lua flags=allow-oom
-- Take a label from every incident that has it, and log that for the model, atomically.
-- keys: meta, log, pending, labels, examples
local meta, log, pending, labels, examples = unpack(KEYS)
-- include log_command

local all = redis.call('HGETALL', labels)
local found = false
for i = 1, #all, 2 do
  if all[i + 1] == ARGV[1] then
    redis.call('HDEL', labels, all[i])
    redis.call('HDEL', examples, all[i])
    found = true
  end
end
return found and log_command(meta, log, pending, unpack(ARGV, 2))
