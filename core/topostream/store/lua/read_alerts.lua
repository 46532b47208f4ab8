#!lua flags=no-writes
-- The alerts after a destination's position.
-- keys: alerts, alerted
local alerts, alerted = unpack(KEYS)
local position = redis.call('HGET', alerted, ARGV[1]) or '0-0'
return redis.call('XRANGE', alerts, '(' .. position, '+', 'COUNT', ARGV[2])
