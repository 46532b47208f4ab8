#!lua flags=allow-oom
-- Renew a worker's lease, or end it if its length is 0, and list the workers that hold one.
-- Redis's clock is the only one used.
-- keys: workers
local workers = unpack(KEYS)
local worker = ARGV[1]
local lease = tonumber(ARGV[2])
local channel = ARGV[3]

local time = redis.call('TIME')
local now = time[1] + time[2] / 1e6
local joined = redis.call('ZADD', workers, now + lease, worker)
if joined + redis.call('ZREMRANGEBYSCORE', workers, '-inf', now + 1e-3) > 0 then
  redis.call('PUBLISH', channel, '')
end
return redis.call('ZRANGE', workers, 0, -1)
