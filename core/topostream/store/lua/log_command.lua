-- include next_position

-- Add a command to the log, and tell the stream's worker and its viewers. Return its position.
local function log_command(meta, log, pending, name, command, work_channel, live_channel, notice)
  local id = next_position(redis.call('HGET', meta, 'last'), now_in_milliseconds())
  local position = redis.call('XADD', log, id, 'n', 0, 'data', command)
  redis.call('HSET', meta, 'last', position)
  if redis.call('SADD', pending, name) == 1 then redis.pcall('PUBLISH', work_channel, name) end
  redis.pcall('PUBLISH', live_channel, notice)
  return position
end
