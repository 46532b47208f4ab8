#!lua flags=no-writes
-- A job's record, and then these parts of its data.
-- keys: jobs, job_data
local jobs, job_data = unpack(KEYS)
local id = ARGV[1]

local reply = {redis.call('HGET', jobs, id)}
for at = 2, #ARGV do reply[at] = redis.call('HGET', job_data, id .. '/' .. ARGV[at]) end
return reply
