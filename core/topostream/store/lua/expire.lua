#!lua flags=allow-oom
-- Drop what arrived before the cut-off, and the oldest pages beyond a count or a size.
-- Points in files are left to `retention.py`. The reply is 1 if the stream has pages or files.
-- keys: meta, pages, summaries, index, tail, incidents, acknowledged, examples
local meta, pages, summaries, index, tail, incidents, acknowledged, examples = unpack(KEYS)
local cutoff = tonumber(ARGV[1])
local max_points = tonumber(ARGV[2])
local max_bytes = tonumber(ARGV[3])
local known_format = tonumber(ARGV[4])
local ARRIVED_AT = 33 -- where an index record holds its arrival time
-- include trim_history

-- A newer release may lay its history out differently.
if tonumber(redis.call('HGET', meta, 'format') or 1) > known_format then return end

-- A named incident is kept apart. It may have been named while it was still open.
for _, id in ipairs(redis.call('HKEYS', examples)) do
  local record = redis.call('ZRANGE', incidents, id, id, 'BYSCORE')[1]
  if record and record ~= redis.call('HGET', examples, id) then redis.call('HSET', examples, id, record) end
end

local now = redis.call('HMGET', meta, 'processed', 'point_bytes', 'point_arrived', 'first',
  'archive_evicted', 'archive_id')
if not now[3] then return end
local processed = tonumber(now[1])
-- Points expire in order, so none here may go for age or room while older ones are in files.
local points_cutoff = cutoff
if tonumber(now[4] or 1) <= tonumber(now[5] or 0) then
  points_cutoff = -math.huge
  max_bytes = math.huge
end
local keep_from = processed + 1 - math.min(max_points, math.floor(max_bytes / tonumber(now[2])))
for rank = 0, math.huge do
  local page = redis.call('ZRANGE', index, rank, rank, 'WITHSCORES')
  if #page == 0 or struct.unpack('<d', page[1], ARRIVED_AT) >= points_cutoff then break end
  keep_from = math.max(keep_from, tonumber(page[2]) + 1)
end
if keep_from > 1 then
  trim_history(meta, pages, summaries, index, string.format('%d', keep_from))
end
if tonumber(now[3]) < points_cutoff and tonumber(now[4] or 1) <= processed then
  redis.call('DEL', tail)
  redis.call('HSET', meta, 'first', string.format('%d', processed + 1))
end

-- An incident may outlast later ones. Past the end of one that is kept, all are newer than it.
local rank, kept_until = 0, math.huge
while true do
  local oldest = redis.call('ZRANGE', incidents, rank, rank, 'WITHSCORES')
  if #oldest == 0 or tonumber(oldest[2]) > kept_until then break end
  local record = cjson.decode(oldest[1])
  if record.incident.end_seq == cjson.null then
    rank = rank + 1
  elseif record.arrived >= cutoff then
    rank = rank + 1
    kept_until = math.min(kept_until, record.incident.end_seq)
  else
    redis.call('ZREM', incidents, oldest[1])
    redis.call('ZREM', acknowledged, oldest[2])
  end
end
return now[6] and 1 or redis.call('EXISTS', index)
