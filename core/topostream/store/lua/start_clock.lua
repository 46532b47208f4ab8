#!lua flags=allow-oom
-- Give the record of the clock its first time. It may run when Redis is full, as a start must.
-- keys: clock
local clock = unpack(KEYS)
if redis.call('HEXISTS', clock, 'seen') == 0 then redis.call('HSET', clock, 'seen', ARGV[1]) end
