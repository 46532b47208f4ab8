#!lua flags=no-writes
-- Up to `count` incidents below an id, newest first: each record, whether it is acknowledged,
-- and its label.
-- keys: meta, incidents, acknowledged, labels
local meta, incidents, acknowledged, labels = unpack(KEYS)
local below, count = unpack(ARGV)

if redis.call('EXISTS', meta) == 0 then return false end
local scored = redis.call('ZRANGE', incidents, '(' .. below, '-inf', 'BYSCORE', 'REV',
  'LIMIT', 0, count, 'WITHSCORES')
local found = {}
for i = 1, #scored, 2 do
  local id = scored[i + 1]
  found[#found + 1] = {scored[i], redis.call('ZSCORE', acknowledged, id) and 1 or 0, redis.call('HGET', labels, id) or ''}
end
return found
