#!lua flags=allow-oom
-- Renew a worker's lease, or end it if its length is 0, and list the workers that hold one.
-- Redis's clock is the only one used. Its time is noted, so that a step of it is known.
-- keys: workers, clock
local workers, clock = unpack(KEYS)
local worker = ARGV[1]
local lease = tonumber(ARGV[2])
local longest_lease = tonumber(ARGV[3])
local channel = ARGV[4]
-- include clock_steps

local now, steps, stepped = clock_steps(clock)
redis.call('HSET', clock, 'seen', now)
if stepped then redis.call('HSET', clock, 'steps', steps) end

-- A lease from before the clock went back would outlive its worker.
local latest = now + longest_lease
for _, other in ipairs(redis.call('ZRANGE', workers, latest + 1e-3, '+inf', 'BYSCORE')) do
  redis.call('ZADD', workers, latest, other)
end
local joined = redis.call('ZADD', workers, now + lease, worker)
if joined + redis.call('ZREMRANGEBYSCORE', workers, '-inf', now + 1e-3) > 0 then
  redis.pcall('PUBLISH', channel, '')
end
return redis.call('ZRANGE', workers, 0, -1)
