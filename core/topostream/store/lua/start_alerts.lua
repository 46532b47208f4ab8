#!lua flags=allow-oom
-- Give a new destination its position: just past the alerts that are over so many seconds old.
-- keys: alerts, alerted
local alerts, alerted = unpack(KEYS)
local destination, seconds = unpack(ARGV)

if redis.call('HEXISTS', alerted, destination) == 1 then return end
local before = string.format('%d', math.max(0, redis.call('TIME')[1] - seconds) * 1000)
local last = redis.call('XREVRANGE', alerts, before, '-', 'COUNT', 1)[1]
redis.call('HSET', alerted, destination, last and last[1] or '0-0')
