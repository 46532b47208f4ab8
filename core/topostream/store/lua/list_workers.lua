#!lua flags=no-writes
-- The workers whose lease has not ended. One that ends too late to have been granted by the clock
-- as it now is does not count: any live worker would have shortened it.
-- keys: workers
local workers = unpack(KEYS)
local longest_lease = tonumber(ARGV[1])
local time = redis.call('TIME')
local now = time[1] + time[2] / 1e6
return redis.call('ZRANGE', workers, now, now + longest_lease + 1, 'BYSCORE')
