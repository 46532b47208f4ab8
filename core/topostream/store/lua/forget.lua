#!lua flags=allow-oom
-- Take a label from every incident that has it, and tell the model in the same breath.
local meta, log, pending, labels, examples = unpack(KEYS)
-- include log_command

local all, found = redis.call('HGETALL', labels), false
for i = 1, #all, 2 do
  if all[i + 1] == ARGV[1] then
    redis.call('HDEL', labels, all[i])
    redis.call('HDEL', examples, all[i])
    found = true
  end
end
return found and log_command(unpack(ARGV, 2))
