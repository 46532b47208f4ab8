#!lua flags=no-writes
-- The named incidents, or the one asked for: each record, whether it is acknowledged, its label.
-- keys: meta, incidents, acknowledged, labels, examples
local meta, incidents, acknowledged, labels, examples = unpack(KEYS)

if redis.call('EXISTS', meta) == 0 then return false end
local found = {}
for _, id in ipairs(#ARGV > 0 and ARGV or redis.call('HKEYS', labels)) do
  local label = redis.call('HGET', labels, id)
  if label then
    local record = redis.call('ZRANGE', incidents, id, id, 'BYSCORE')[1] or redis.call('HGET', examples, id)
    found[#found + 1] = {record, redis.call('ZSCORE', acknowledged, id) and 1 or 0, label}
  end
end
return found
