#!lua flags=no-writes
-- A stream's record, and whether its newest incident is acknowledged.
-- keys: meta, incidents, acknowledged
local meta, incidents, acknowledged = unpack(KEYS)
local newest = redis.call('ZRANGE', incidents, -1, -1, 'WITHSCORES')[2]
return {redis.call('HGETALL', meta), newest and redis.call('ZSCORE', acknowledged, newest) and 1 or 0}
