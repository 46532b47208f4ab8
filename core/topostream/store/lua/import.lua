#!lua
-- Write one part of an imported stream. Only the import that reserved the name may.
-- keys: meta, snapshot, tail, incidents, acknowledged, producers, producer_order, log, pages,
-- keys: summaries, index, pending, labels, examples, models
local meta, snapshot, tail, incidents, acknowledged, producers, producer_order, log, pages,
  summaries, index, pending, labels, examples, models = unpack(KEYS)
local token, part = unpack(ARGV, 1, 2)

if part == 'reserve' then
  if redis.call('EXISTS', meta) == 1 then return 0 end
  redis.call('HSET', meta, 'importing', token, unpack(ARGV, 3))
  return 1
end
if redis.call('HGET', meta, 'importing') ~= token then return 0 end

if part == 'page' then
  redis.call('XADD', pages, ARGV[3], 'data', ARGV[4])
  redis.call('XADD', summaries, ARGV[3], 'data', ARGV[5])
  redis.call('ZADD', index, ARGV[3], ARGV[6])
elseif part == 'tail' then
  redis.call('XADD', tail, ARGV[3], 'data', ARGV[4])
elseif part == 'snapshot' then
  redis.call('SET', snapshot, ARGV[3])
elseif part == 'entry' then
  redis.call('XADD', log, ARGV[3], 'n', ARGV[4], 'data', ARGV[5])
elseif part == 'incident' then
  redis.call('ZADD', incidents, ARGV[3], ARGV[4])
  if ARGV[5] == '1' then redis.call('ZADD', acknowledged, ARGV[3], ARGV[3]) end
elseif part == 'example' then
  redis.call('HSET', labels, ARGV[3], ARGV[4])
  redis.call('HSET', examples, ARGV[3], ARGV[5])
elseif part == 'model' then
  redis.call('HSET', models, ARGV[3], ARGV[4])
elseif part == 'producer' then
  redis.call('HSET', producers, ARGV[3], ARGV[4])
  redis.call('ZADD', producer_order, 0, ARGV[3])
elseif part == 'finish' then
  local name, work_channel = unpack(ARGV, 3, 4)
  redis.call('HSET', meta, unpack(ARGV, 5))
  redis.call('HDEL', meta, 'importing')
  local last, position = unpack(redis.call('HMGET', meta, 'last', 'position'))
  if redis.call('XLEN', log) == 0 then
    -- New entries must come after the old ones, even if this server's clock is behind.
    redis.call('XADD', log, 'MAXLEN', 0, last, 'n', 0)
  end
  if last ~= position then
    redis.call('SADD', pending, name)
    redis.call('PUBLISH', work_channel, name)
  end
end
return 1
