#!lua flags=no-writes
-- Everything about a stream that can still change, at one instant. Pages never do.
-- keys: meta, snapshot, tail, incidents, acknowledged, producers, log, labels, examples, models
local meta, snapshot, tail, incidents, acknowledged, producers, log, labels,
  examples, models = unpack(KEYS)

if redis.call('HEXISTS', meta, 'last') == 0 then return false end
local named = {}
for i, id in ipairs(redis.call('HKEYS', labels)) do
  named[i] = {id, redis.call('HGET', labels, id), redis.call('HGET', examples, id)}
end
local runs = {}
for i, entry in ipairs(redis.call('XRANGE', tail, '-', '+')) do runs[i] = entry[2][2] end
return {
  redis.call('HGETALL', meta),
  redis.call('GET', snapshot),
  runs,
  redis.call('ZRANGE', incidents, 0, -1),
  redis.call('ZRANGE', acknowledged, 0, -1),
  redis.call('HGETALL', producers),
  redis.call('XRANGE', log, '-', '+'),
  named,
  redis.call('HGETALL', models),
}
