#!lua flags=no-writes
-- Where a stream's points after a `seq` are, at one instant: the fields of its record that are
-- asked for, its files, and the index of up to `count` pages that no file has the end of.
-- keys: meta, files, index
local meta, files, index = unpack(KEYS)
local after, count = unpack(ARGV, 1, 2)

if redis.call('HEXISTS', meta, 'created') == 0 then return false end
local archived = redis.call('HGET', meta, 'archive_last') or '0'
local from = tonumber(archived) > tonumber(after) and archived or after
return {
  redis.call('HMGET', meta, unpack(ARGV, 3)),
  redis.call('ZRANGE', files, '(' .. after, '+inf', 'BYSCORE'),
  redis.call('ZRANGE', index, '(' .. from, '+inf', 'BYSCORE', 'LIMIT', 0, count),
}
