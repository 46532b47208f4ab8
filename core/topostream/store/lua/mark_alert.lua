#!lua flags=allow-oom
-- Move a destination's position past an alert that it has been sent.
-- It may run when Redis is full: the next owner would send an unmarked alert again.
-- keys: alerted
local alerted = unpack(KEYS)
local destination, position = unpack(ARGV)

-- A mark that comes late must not undo those of the partition's next owner.
local function halves(id)
  local milliseconds, count = id:match('(%d+)-(%d+)')
  return tonumber(milliseconds), tonumber(count)
end
local old_time, old_count = halves(redis.call('HGET', alerted, destination) or '0-0')
local time, count = halves(position)
if time > old_time or (time == old_time and count > old_count) then
  redis.call('HSET', alerted, destination, position)
end
