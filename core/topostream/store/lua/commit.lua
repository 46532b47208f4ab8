#!lua flags=allow-oom
-- Store a step's results and move the log position, all or nothing, and only for the owner.
-- It may run when Redis is full: committing is how the log gets trimmed.
-- keys: meta, log, pending, snapshot, pages, summaries, index, tail, incidents, acknowledged,
-- keys: alerts, firing
local meta, log, pending, snapshot, pages, summaries, index, tail, incidents, acknowledged,
  alerts, firing = unpack(KEYS)
local step = cjson.decode(ARGV[1])
local MAX_ALERTS = 1000
-- include fence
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

for _, incident in ipairs(step.incidents) do
  redis.call('ZREMRANGEBYSCORE', incidents, incident.id, incident.id)
  redis.call('ZADD', incidents, incident.id, incident.record)
end
if #step.incidents > 0 and redis.call('ZREMRANGEBYRANK', incidents, 0, -step.keep_incidents - 1) > 0 then
  local oldest = redis.call('ZRANGE', incidents, 0, 0, 'WITHSCORES')[2]
  redis.call('ZREMRANGEBYSCORE', acknowledged, '-inf', '(' .. oldest)
end
for _, alert in ipairs(step.alerts) do
  redis.call('XADD', alerts, 'MAXLEN', MAX_ALERTS, '*', 'data', alert.record)
  if alert.open then
    redis.call('HSET', firing, step.name, alert.record)
  else
    redis.call('HDEL', firing, step.name)
  end
end

if step.trim_log then
  redis.call('SET', snapshot, blob())
  redis.call('XTRIM', log, 'MINID', step.trim_log)
end
redis.call('HSET', meta, 'position', step.to, unpack(step.meta))

redis.call('PUBLISH', step.live_channel, blob())
if more then return 1 end
redis.call('SREM', pending, step.name)
return 0
