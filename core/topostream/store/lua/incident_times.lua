-- A stream's incidents are kept by id, and are searched by time. Two bounds in `meta` allow that:
-- no incident starts more than `incident_disorder` seconds after one with a higher id, and no
-- closed one lasts longer than `incident_longest`. Without them, as in format 1, all are read.

-- An incident with no time counts as starting at 0. Matching costs less than decoding.
local function start_of(record)
  return tonumber(string.match(record, '"start":([^,}]+)')) or 0
end

local function end_of(record)
  return tonumber(string.match(record, '"end":([^,}]+)')) or start_of(record)
end

-- Widen the bounds to hold for the stored incident `id`, or work them out if there are none.
local function bound_times(meta, incidents, id)
  local disorder, longest = unpack(redis.call('HMGET', meta, 'incident_disorder', 'incident_longest'))
  local first, last = 0, -1
  if disorder then
    local rank = redis.call('ZCOUNT', incidents, '-inf', '(' .. id)
    first, last = math.max(rank - 1, 0), rank + 1
  end
  disorder, longest = tonumber(disorder or 0), tonumber(longest or 0)
  local previous = -math.huge
  for _, record in ipairs(redis.call('ZRANGE', incidents, first, last)) do
    local start = start_of(record)
    disorder = disorder + math.max(previous - start, 0)
    longest = math.max(longest, end_of(record) - start)
    previous = start
  end
  redis.call('HSET', meta, 'incident_disorder', string.format('%.17g', disorder),
    'incident_longest', string.format('%.17g', longest))
end
