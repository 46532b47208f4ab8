#!lua flags=allow-oom
-- Move a job on. Once it is claimed, only the holder of its token may, or a cancellation.
-- keys: jobs, job_data
local jobs, job_data = unpack(KEYS)
local action, id, token = unpack(ARGV, 1, 3)
-- include job_records

local job = read_job(jobs, id)
if not job then return 'gone' end

local function finish(state, reason)
  job.state, job.error, job.token = state, reason, nil
  drop_job_input(job_data, job)
  write_job(jobs, job)
end

if action == 'drop' then
  drop_job(jobs, job_data, job)
  return 'ok'
end
if job.state ~= 'running' then return 'ended' end

if action == 'cancel' then
  if job.logged then return 'logged' end
  finish('error', ARGV[4])
  return 'ok'
elseif action == 'start' then
  job.held = false
elseif action == 'claim' then
  local worker, most_attempts, given_up = unpack(ARGV, 4, 6)
  if job.held then return 'held' end
  -- The other workers that are alive follow.
  for at = 7, #ARGV do
    if job.worker == ARGV[at] then return 'busy' end
  end
  if job.attempts >= tonumber(most_attempts) then
    finish('error', given_up)
    return 'ended'
  end
  job.worker, job.token, job.attempts = worker, token, job.attempts + 1
elseif job.token ~= token then
  return 'busy'
elseif action == 'progress' then
  job.progress = math.max(job.progress, tonumber(ARGV[4]))
  if ARGV[5] then redis.call('HSET', job_data, id .. '/checkpoint', ARGV[5]) end
elseif action == 'release' then
  job.worker, job.token, job.attempts = nil, nil, job.attempts - 1
elseif action == 'done' then
  job.progress = 1
  redis.call('HSET', job_data, id .. '/result', ARGV[4])
  finish('done')
  return 'ok'
elseif action == 'error' then
  finish('error', ARGV[4])
  return 'ok'
elseif action == 'check' then
  return 'ok'
end
write_job(jobs, job)
return 'ok'
