#!lua flags=no-writes
-- A stream's record, the ids of its open incidents that are acknowledged, and the time.
-- keys: meta, acknowledged
local meta, acknowledged = unpack(KEYS)
local seen = {}
-- Only incidents have an id in the status, and this costs less than decoding it.
for id in string.gmatch(redis.call('HGET', meta, 'status') or '', '"id":(%d+)') do
  if redis.call('ZSCORE', acknowledged, id) then seen[#seen + 1] = id end
end
return {redis.call('HGETALL', meta), seen, redis.call('TIME')}
