-- The server's time, the recorded steps of its clock, and whether this reading adds one to them.
-- Times in steps are text, since cjson would round a number.
local function clock_steps(clock)
  local MOST_AHEAD, MOST_BEHIND = 60, 1
  local time = redis.call('TIME')
  local now = string.format('%d.%06d', time[1], time[2])
  local seen, recorded = unpack(redis.call('HMGET', clock, 'seen', 'steps'))
  local stepped = seen and (now - seen > MOST_AHEAD or seen - now > MOST_BEHIND)
  if not stepped then return now, recorded or '[]', false end

  local MOST_STEPS = 200
  local steps = cjson.decode(recorded or '[]')
  if #steps >= MOST_STEPS then
    local function size(at) return math.abs(steps[at][2] - steps[at][1]) end
    local smallest = 1
    for at = 2, #steps do
      if size(at) < size(smallest) then smallest = at end
    end
    table.remove(steps, smallest)
  end
  steps[#steps + 1] = {seen, now}
  return now, cjson.encode(steps), true
end
