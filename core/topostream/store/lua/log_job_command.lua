#!lua
-- Log a job's command for the stream's model, once however often the job is attempted, and only if
-- the stream's settings are as the job thinks.
-- keys: meta, log, pending, jobs
local meta, log, pending, jobs = unpack(KEYS)
local id, token, revision = unpack(ARGV, 1, 3)
-- include job_records
-- include log_command

local job = read_job(jobs, id)
if not job or job.token ~= token then return 'gone' end
if not job.logged then
  if redis.call('HGET', meta, 'revision') ~= revision then return 'stale' end
  job.logged = log_command(meta, log, pending, unpack(ARGV, 4))
  write_job(jobs, job)
end
return job.logged
