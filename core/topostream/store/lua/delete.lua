#!lua flags=allow-oom
local pending, firing, meta, log, producers, producer_order, snapshot, pages, summaries, index,
  tail, incidents, acknowledged, labels, examples = unpack(KEYS)
local name, work_channel, live_channel, notice = unpack(ARGV)

local existed = redis.call('EXISTS', meta)
redis.call('UNLINK', unpack(KEYS, 3))
redis.call('SREM', pending, name)
redis.call('HDEL', firing, name)
-- The owner and the viewers look, and find it gone.
redis.call('PUBLISH', work_channel, name)
redis.call('PUBLISH', live_channel, notice)
return existed
