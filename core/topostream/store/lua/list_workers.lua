#!lua flags=no-writes
-- The workers whose lease has not ended.
-- keys: workers
local workers = unpack(KEYS)
local time = redis.call('TIME')
return redis.call('ZRANGE', workers, time[1] + time[2] / 1e6, '+inf', 'BYSCORE')
