#!lua
-- List a stream, unless that would pass the limit.
-- keys: streams
local streams = unpack(KEYS)
local name = ARGV[1]
local limit = tonumber(ARGV[2])

if redis.call('ZSCORE', streams, name) then return 1 end
if redis.call('ZCARD', streams) >= limit then return 0 end
redis.call('ZADD', streams, 0, name)
return 1
