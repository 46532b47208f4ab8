#!lua flags=allow-oom
-- Changes to a stream's history that are right whoever makes them, and so need no token.
-- keys: meta, files, pages, summaries, index
local meta, files, pages, summaries, index = unpack(KEYS)
local action = ARGV[1]
-- include trim_history

local now = redis.call('HMGET', meta, 'created', 'first', 'archive_id', 'archive_last',
  'archive_evicted', 'archive_intent', 'processed', 'point_bytes')
if not now[1] then return false end
local first = tonumber(now[2] or 1)
local function text(number) return string.format('%d', number) end

if action == 'error' then
  if ARGV[2] == '' then return redis.call('HDEL', meta, 'archive_error') end
  return redis.call('HSET', meta, 'archive_error', ARGV[2])
elseif action == 'evict' then
  -- Drop the pages that files hold, but for the newest ARGV[2] bytes of points.
  local last = tonumber(now[4] or 0)
  if now[7] then last = math.min(last, now[7] - math.floor(ARGV[2] / now[8])) end
  local page = redis.call('ZRANGE', index, text(last), '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, 1,
    'WITHSCORES')
  if #page == 0 then return end
  redis.call('XTRIM', pages, 'MINID', text(page[2] + 1))
  redis.call('XTRIM', summaries, 'MINID', text(page[2] + 1))
  redis.call('ZREMRANGEBYSCORE', index, '-inf', page[2])
  redis.call('HSET', meta, 'archive_evicted', text(page[2]))
elseif action == 'detach' then
  -- Forget the files. The stream's history is then what Redis has.
  redis.call('DEL', files)
  if now[5] then redis.call('HSET', meta, 'first', text(math.max(first, now[5] + 1))) end
  redis.call('HDEL', meta, 'archive_id', 'archive_last', 'archive_evicted', 'archive_intent',
    'archive_token', 'archive_bytes', 'archive_error')
elseif now[3] ~= ARGV[2] then
  return false
elseif action == 'expire' then
  -- Give up the points before ARGV[3], and return the files that may now be removed.
  if tonumber(ARGV[3]) > first then
    first = tonumber(ARGV[3])
    redis.call('HSET', meta, 'first', ARGV[3])
    trim_history(meta, pages, summaries, index, ARGV[3])
  end
  return now[6] and {} or redis.call('ZRANGE', files, '-inf', '(' .. text(first), 'BYSCORE')
elseif action == 'removed' then
  if redis.call('ZREM', files, ARGV[3]) == 1 then
    redis.call('HINCRBY', meta, 'archive_bytes', '-' .. ARGV[4])
  end
end
