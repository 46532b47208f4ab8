#!lua
-- Give an incident a label, or take it away, and log that for the model, atomically.
-- keys: meta, log, pending, incidents, labels, examples
local meta, log, pending, incidents, labels, examples = unpack(KEYS)
local id, label, max_examples = unpack(ARGV, 1, 3)
-- include log_command

local record = redis.call('ZRANGE', incidents, id, id, 'BYSCORE')[1] or redis.call('HGET', examples, id)
if not record or redis.call('HEXISTS', meta, 'last') == 0 then return 'gone' end
if label == '' then
  redis.call('HDEL', labels, id)
  redis.call('HDEL', examples, id)
elseif redis.call('HEXISTS', labels, id) == 0 and redis.call('HLEN', labels) >= tonumber(max_examples) then
  return 'full'
else
  redis.call('HSET', labels, id, label)
  redis.call('HSET', examples, id, record)
end
return log_command(meta, log, pending, unpack(ARGV, 4))
