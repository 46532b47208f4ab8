-- Whether the caller no longer owns the stream.
-- The position is checked too: a failover can undo a commit without changing the owner.
-- The second result is the position of the log's last entry.
local function fenced(meta, epoch, position)
  local now = redis.call('HMGET', meta, 'epoch', 'position', 'last')
  return now[1] ~= epoch or (now[2] or '0-0') ~= position, now[3]
end
