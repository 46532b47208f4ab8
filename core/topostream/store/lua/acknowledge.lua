#!lua flags=allow-oom
-- Mark an incident as acknowledged, or as not, and tell the viewers.
-- keys: incidents, acknowledged
local incidents, acknowledged = unpack(KEYS)
local id, wanted, live_channel, notice = unpack(ARGV)

if redis.call('ZCOUNT', incidents, id, id) == 0 then return end
if wanted == '1' then redis.call('ZADD', acknowledged, id, id) else redis.call('ZREM', acknowledged, id) end
redis.call('PUBLISH', live_channel, notice)
