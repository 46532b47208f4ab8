#!lua
-- Put "stream/id" in the queue of unfinished jobs, unless that is full, and note its age.
-- keys: job_queue, job_ages
local job_queue, job_ages = unpack(KEYS)
local member, limit, channel = unpack(ARGV)

if not redis.call('ZSCORE', job_queue, member) then
  if redis.call('ZCARD', job_queue) >= tonumber(limit) then return 0 end
  -- A count, since the clock may go back.
  local last = redis.call('ZRANGE', job_queue, -1, -1, 'WITHSCORES')[2]
  redis.call('ZADD', job_queue, (last or 0) + 1, member)
  redis.call('ZADD', job_ages, redis.call('TIME')[1], member)
end
if channel then redis.pcall('PUBLISH', channel, '') end
return 1
