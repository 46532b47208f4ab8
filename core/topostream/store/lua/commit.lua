#!lua flags=allow-oom
-- Store a step's results and move the log position, all or nothing, and only for the owner.
-- It may run when Redis is full: committing is how the log gets trimmed.
-- keys: meta, log, pending, snapshot, pages, summaries, index, tail, incidents, acknowledged,
-- keys: alerts, firing, examples, models
local meta, log, pending, snapshot, pages, summaries, index, tail, incidents, acknowledged,
  alerts, firing, examples, models = unpack(KEYS)
local step = cjson.decode(ARGV[1])
local MAX_ALERTS = 1000
-- include fence
-- include incident_times
-- include trim_history

local refused, last_entry = fenced(meta, step.epoch, step.from)
if refused then return false end
local more = step.to ~= last_entry
-- A failover may have lost the entry that these results came from.
if more and step.to ~= step.from and #redis.call('XRANGE', log, step.to, step.to) == 0 then return false end

-- The binary arguments follow the step, in the order in which they are used below.
local at = 1
local function blob()
  at = at + 1
  return ARGV[at]
end

for _, last in ipairs(step.pages) do
  redis.call('XADD', pages, last, 'data', blob())
  redis.call('XADD', summaries, last, 'data', blob())
  redis.call('ZADD', index, last, blob())
end
if #step.pages > 0 then
  redis.call('DEL', tail)
  trim_history(meta, pages, summaries, index, step.keep_from)
end
if step.tail then redis.call('XADD', tail, step.tail, 'data', blob()) end

for _, alert in ipairs(step.alerts) do
  redis.call('XADD', alerts, 'MAXLEN', MAX_ALERTS, '*', 'data', alert.record)
  if alert.open then redis.call('HSET', firing, step.name .. '/' .. alert.id, alert.record) end
end

local updated = {}
for _, incident in ipairs(step.incidents) do
  if redis.call('ZREMRANGEBYSCORE', incidents, incident.id, incident.id) > 0 then updated[incident.record] = true end
  redis.call('ZADD', incidents, incident.id, incident.record)
  if not (incident.open and updated[incident.record]) then bound_times(meta, incidents, incident.id) end
  if not incident.open then
    -- Its named copy may soon be the only one.
    if redis.call('HEXISTS', examples, incident.id) == 1 then redis.call('HSET', examples, incident.id, incident.record) end
    redis.call('HDEL', firing, step.name .. '/' .. incident.id)
    -- Format 1 kept a stream's one open incident under the stream's name alone.
    local only = redis.call('HGET', firing, step.name)
    if only and cjson.decode(only).incident.id == tonumber(incident.id) then redis.call('HDEL', firing, step.name) end
  end
end
if #step.incidents > 0 then
  -- An old incident is kept while it is open, and long enough for viewers to see it close.
  local oldest = redis.call('ZRANGE', incidents, 0, -step.keep_incidents - 1, 'WITHSCORES')
  for i = 1, #oldest, 2 do
    local record, id = oldest[i], oldest[i + 1]
    if not updated[record] and cjson.decode(record).incident.end_seq ~= cjson.null then
      redis.call('ZREM', incidents, record)
      redis.call('ZREM', acknowledged, id)
    end
  end
end

if step.trim_log then
  redis.call('SET', snapshot, blob())
  redis.call('XTRIM', log, 'MINID', step.trim_log)
end
redis.call('HSET', meta, 'position', step.to, unpack(step.meta))

if step.models then
  for _, id in ipairs(step.models) do redis.call('HSET', models, id, blob()) end
  local listed = {}
  for _, model in ipairs(cjson.decode(redis.call('HGET', meta, 'models'))) do listed[model.id] = true end
  for _, id in ipairs(redis.call('HKEYS', models)) do
    if not listed[tonumber(id)] then redis.call('HDEL', models, id) end
  end
end

-- The reply is 1 if more entries wait, plus 2 if anyone may be listening.
local watched = redis.pcall('PUBLISH', step.live_channel, blob()) == 0 and 0 or 2
if more then return watched + 1 end
redis.call('SREM', pending, step.name)
return watched
