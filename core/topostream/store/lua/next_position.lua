-- The id for a log's next entry, after position `last`, at `now` in milliseconds.
-- Ids must rise, so once the clock has gone back their first half cannot tell the time. Their second
-- half then does, as a 1 and 15 digits. `arrival` in log.py reads it.
local function next_position(last, now)
  if not last then return '*' end
  local milliseconds, count = last:match('(%d+)-(%d+)')
  local behind = milliseconds - now
  if #count < 16 and behind < 1000 then return '*' end
  if behind < 0 then return string.format('%d-0', now) end
  return string.format('%d-1%015d', milliseconds + 1, now)
end

local function now_in_milliseconds()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
