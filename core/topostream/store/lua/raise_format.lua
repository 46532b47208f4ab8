#!lua flags=allow-oom
-- Raise the format marker, never lower it, and return what it then holds.
-- It may run when Redis is full: only a worker that has started can make room.
-- keys: format
local marker = KEYS[1]

local found = tonumber(redis.call('GET', marker) or 0)
if found and found < tonumber(ARGV[1]) then redis.call('SET', marker, ARGV[1]) end
return redis.call('GET', marker)
