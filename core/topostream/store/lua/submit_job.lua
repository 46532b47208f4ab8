#!lua
-- Create a job, or add a chunk to the input of one that is held. A full Redis refuses both.
-- keys: meta, jobs, job_data
local meta, jobs, job_data = unpack(KEYS)
local action, id, data = unpack(ARGV, 1, 3)
-- include job_records

if action == 'chunk' then
  local job = read_job(jobs, id)
  if not (job and job.held and job.state == 'running') then return 'gone' end
  redis.call('HSET', job_data, id .. '/' .. job.chunks, data)
  job.chunks = job.chunks + 1
  write_job(jobs, job)
  return 'ok'
end

local kind, held, most_running, most_kept = unpack(ARGV, 4)
if redis.call('HEXISTS', meta, 'last') == 0 then return 'gone' end
local ended, running, newest = {}, 0, 0
for _, record in ipairs(redis.call('HVALS', jobs)) do
  local job = cjson.decode(record)
  newest = math.max(newest, job.number)
  if job.state == 'running' then running = running + 1 else ended[#ended + 1] = job end
end
if running >= tonumber(most_running) then return 'full' end
table.sort(ended, function(a, b) return a.number < b.number end)
for at = 1, #ended + running + 1 - tonumber(most_kept) do drop_job(jobs, job_data, ended[at]) end
local time = redis.call('TIME')
write_job(jobs, {
  id = id, number = newest + 1, kind = kind, state = 'running', held = held == '1', progress = 0,
  attempts = 0, chunks = 0, submitted = string.format('%d.%06d', time[1], time[2]),
})
redis.call('HSET', job_data, id .. '/request', data)
return 'ok'
