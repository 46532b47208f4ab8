#!lua flags=allow-oom
-- Start or extend the span of arrival times in which a stream's samples are replayed history.
-- keys: meta
local meta = unpack(KEYS)
local milliseconds = tonumber(ARGV[1])
local alerts = ARGV[2]

local revision, ends = unpack(redis.call('HMGET', meta, 'revision', 'replay_until'))
if not revision then return 0 end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if not ends or tonumber(ends) < now then
  if milliseconds == 0 then return 1 end
  redis.call('HSET', meta, 'replay_from', string.format('%d', now))
end
if milliseconds > 0 then redis.call('HSET', meta, 'replay_alerts', alerts) end
redis.call('HSET', meta, 'replay_until', string.format('%d', now + milliseconds))
return 1
