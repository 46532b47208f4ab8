#!lua flags=allow-oom
-- Become a stream's only owner, and get what is needed to carry on from its last commit.
-- A stream that a newer release has written is left as it is, and the reply is its format.
-- keys: meta, snapshot, tail, pending
local meta, snapshot, tail, pending = unpack(KEYS)
local name, token, known_format = unpack(ARGV)

if redis.call('HEXISTS', meta, 'last') == 0 then
  redis.call('SREM', pending, name)
  return false
end
local format = tonumber(redis.call('HGET', meta, 'format') or 1)
if format > tonumber(known_format) then return format end

-- The token keeps the epoch unique even if a failover or a re-creation winds the count back.
local epoch = redis.call('HINCRBY', meta, 'claims', 1) .. '.' .. token
redis.call('HSET', meta, 'epoch', epoch)
return {
  epoch,
  redis.call('HGETALL', meta),
  redis.call('GET', snapshot),
  redis.call('XRANGE', tail, '-', '+'),
}
