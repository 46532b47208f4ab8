#!lua flags=allow-oom
-- The steps of publishing a file; see `archiving.py`. Each but the first is refused unless its
-- token is the latest. They may run when Redis is full: they are how it gets room.
-- keys: meta, files
local meta, files = unpack(KEYS)
local step, token = unpack(ARGV, 1, 2)
local now = redis.call('HMGET', meta, 'archive_token', 'created', 'importing', 'first')

if step == 'begin' then
  local new_id, importing = unpack(ARGV, 3)
  if not now[2] or (now[3] or '') ~= importing then return false end
  redis.call('HSETNX', meta, 'archive_id', new_id)
  redis.call('HSET', meta, 'archive_token', token)
  return now[1] or ''
end
if now[1] ~= token then return false end

if step == 'intend' then
  local intent, extends = ARGV[3], tonumber(ARGV[4])
  -- Retention may be about to remove a file whose points have all expired.
  if extends > 0 and tonumber(now[4] or 1) > extends then return false end
  redis.call('HSET', meta, 'archive_intent', intent)
elseif step == 'end' then
  local file, first, last, bytes = unpack(ARGV, 3)
  if file then
    redis.call('ZREMRANGEBYSCORE', files, first, last)
    redis.call('ZADD', files, last, file)
    redis.call('HSET', meta, 'archive_last', last, 'archive_bytes', bytes)
  end
  redis.call('HDEL', meta, 'archive_intent', 'archive_token')
end
return 1
