#!lua flags=allow-oom
-- Record which history store holds the files, if the record is as the caller saw it.
-- keys: history
local history = unpack(KEYS)
if (redis.call('HGET', history, 'id') or '') == ARGV[1] then
  redis.call('HSET', history, unpack(ARGV, 2))
end
