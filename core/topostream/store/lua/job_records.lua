-- A job is a small JSON record in the hash `jobs`. Whatever is larger, or is not Lua's to read, is
-- in the hash `job_data` under "id/part".
local function read_job(jobs, id)
  local record = redis.call('HGET', jobs, id)
  return record and cjson.decode(record)
end

local function write_job(jobs, job)
  redis.call('HSET', jobs, job.id, cjson.encode(job))
end

local function drop_job_input(job_data, job)
  for number = 0, job.chunks - 1 do redis.call('HDEL', job_data, job.id .. '/' .. number) end
  redis.call('HDEL', job_data, job.id .. '/request', job.id .. '/checkpoint')
end

local function drop_job(jobs, job_data, job)
  drop_job_input(job_data, job)
  redis.call('HDEL', job_data, job.id .. '/result')
  redis.call('HDEL', jobs, job.id)
end
