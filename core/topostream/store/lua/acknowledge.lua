#!lua flags=allow-oom
-- Mark incidents as acknowledged, or as not, and tell the viewers. Return how many that changed.
-- keys: incidents, acknowledged
local incidents, acknowledged = unpack(KEYS)
local wanted, live_channel, notice = unpack(ARGV, 1, 3)

local changed = 0
for i = 4, #ARGV do
  local id = ARGV[i]
  if wanted ~= '1' then
    changed = changed + redis.call('ZREM', acknowledged, id)
  elseif redis.call('ZCOUNT', incidents, id, id) > 0 then
    changed = changed + redis.call('ZADD', acknowledged, id, id)
  end
end
if changed > 0 then redis.call('PUBLISH', live_channel, notice) end
return changed
