#!lua flags=allow-oom
-- Delete a stream. The first three keys are its partition's, and the rest its own.
-- keys: pending, firing, deleted, meta, log, producers, producer_order, snapshot, pages, summaries,
-- keys: index, tail, incidents, acknowledged, labels, examples, files, jobs, job_data, models
local pending, firing, deleted, meta, log, producers, producer_order, snapshot, pages, summaries,
  index, tail, incidents, acknowledged, labels, examples, files, jobs, job_data,
  models = unpack(KEYS)
local name, work_channel, live_channel, notice = unpack(ARGV)

local existed = redis.call('EXISTS', meta)
-- Its history files are removed afterwards, by whoever gets to it.
local archive_id = redis.call('HGET', meta, 'archive_id')
if archive_id then redis.call('SADD', deleted, name .. '/' .. archive_id) end
redis.call('UNLINK', unpack(KEYS, 4))
redis.call('SREM', pending, name)
for _, field in ipairs(redis.call('HKEYS', firing)) do
  if string.match(field, '^[^/]*') == name then redis.call('HDEL', firing, field) end
end
-- The owner and the viewers look, and find it gone.
redis.call('PUBLISH', work_channel, name)
redis.call('PUBLISH', live_channel, notice)
return existed
