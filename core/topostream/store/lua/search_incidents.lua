#!lua flags=no-writes
-- A stream's latest-starting incidents that pass a filter, at most `count`: each one's start, id
-- and record, whether it is acknowledged, and its label. See `incident_search.py` for the query.
-- keys: meta, incidents, acknowledged, labels
local meta, incidents, acknowledged, labels = unpack(KEYS)
local query = cjson.decode(ARGV[1])
-- Those that start at `latest` itself are wanted only below this id.
local below = tonumber(ARGV[2])
local earliest, latest = tonumber(query.earliest), tonumber(query.latest)
local ends_from = tonumber(query.ends_from)
-- include incident_times

local total = redis.call('ZCARD', incidents)
if total == 0 then return {} end
local status, disorder, longest = unpack(redis.call('HMGET', meta, 'status', 'incident_disorder', 'incident_longest'))
-- The extra second covers rounding.
disorder, longest = (tonumber(disorder) or math.huge) + 1, (tonumber(longest) or math.huge) + 1

-- Whether `name` is these pieces with any text between them.
local function matches(name, pieces)
  local head, tail = pieces[1], pieces[#pieces]
  if #pieces == 1 then return name == head end
  if string.sub(name, 1, #head) ~= head then return false end
  local at = #head
  for i = 2, #pieces - 1 do
    at = select(2, string.find(name, pieces[i], at + 1, true))
    if not at then return false end
  end
  return at <= #name - #tail and string.sub(name, #name - #tail + 1) == tail
end

local function blames(record)
  if not string.find(string.lower(record), query.channel_text, 1, true) then return false end
  for _, blame in ipairs(cjson.decode(record).incident.channels) do
    if matches(string.lower(blame.name), query.channel) then return true end
  end
  return false
end

local function is_open(record)
  return string.find(record, '"end_seq":null', 1, true) ~= nil
end

local found = {}
local function keep_latest()
  table.sort(found, function(a, b) return a.start > b.start or (a.start == b.start and a.id > b.id) end)
  for i = #found, query.count + 1, -1 do found[i] = nil end
  if #found == query.count then earliest = found[#found].start end
end

local function consider(record, start)
  if start < earliest or start > latest then return end
  if query.signal and not string.find(record, query.signal, 1, true) then return end
  if query.channel and not blames(record) then return end
  local id = redis.call('ZSCORE', incidents, record)
  if start == latest and tonumber(id) >= below then return end
  local seen = redis.call('ZSCORE', acknowledged, id) ~= false
  if query.acknowledged ~= nil and query.acknowledged ~= seen then return end
  found[#found + 1] = {start = start, id = tonumber(id), key = id, record = record, seen = seen}
end

if query.open ~= false then
  -- The status lists the open ones, however old they are.
  local ids = {}
  for id in string.gmatch(status or '', '"id":(%d+)') do ids[id] = true end
  for id in pairs(ids) do
    local record = redis.call('ZRANGE', incidents, id, id, 'BYSCORE')[1]
    if record and is_open(record) then consider(record, start_of(record)) end
  end
end

if query.open ~= true then
  -- Every incident from the rank `high` on starts too late.
  local low, high = latest < math.huge and 0 or total, total
  while low < high do
    local middle = math.floor((low + high) / 2)
    local start = start_of(redis.call('ZRANGE', incidents, middle, middle)[1])
    if start - disorder > latest then high = middle else low = middle + 1 end
  end
  -- Most streams have nothing new enough, and their first record shows it.
  local step = 1
  while high > 0 do
    local records = redis.call('ZRANGE', incidents, math.max(high - step, 0), high - 1)
    for _, record in ipairs(records) do
      if not is_open(record) and (ends_from == -math.huge or end_of(record) >= ends_from) then
        consider(record, start_of(record))
      end
    end
    keep_latest()
    if start_of(records[1]) + disorder < math.max(earliest, ends_from - longest) then break end
    high, step = high - step, math.min(2 * step, 256)
  end
end

keep_latest()
for i, each in ipairs(found) do
  local label = redis.call('HGET', labels, each.key) or ''
  found[i] = {string.format('%.17g', each.start), each.id, each.record, each.seen and 1 or 0, label}
end
return found
