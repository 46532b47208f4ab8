#!lua flags=allow-oom
-- As `commit.lua`, for several streams whose steps only add points to their tails.
-- These are the first stream's keys, and the others' follow.
-- keys: meta, log, pending, tail
local KEYS = KEYS
local ARGV = ARGV
local call = redis.call
local ARGUMENTS = 13
-- include fence

local function commit(key, at)
  local meta, log, pending, tail = unpack(KEYS, key, key + 3)
  local name, epoch, from, to, consumed, seq, t, score, arrived, status, run, live_channel,
    notice = unpack(ARGV, at, at + ARGUMENTS - 1)
  local refused, last_entry = fenced(meta, epoch, from)
  if refused then return false end
  local more = to ~= last_entry
  -- A failover may have lost the entry that these results came from.
  if more and to ~= from and #call('XRANGE', log, to, to) == 0 then return false end

  call('XADD', tail, seq, 'data', run)
  call('HSET', meta, 'position', to, 'consumed', consumed, 'processed', seq, 't', t,
    'score', score, 'point_arrived', arrived)
  if status ~= '' then call('HSET', meta, 'status', status) end
  local watched = redis.pcall('PUBLISH', live_channel, notice) == 0 and 0 or 2
  if more then return watched + 1 end
  call('SREM', pending, name)
  return watched
end

-- One stream's failure is its own.
local replies = {}
for stream = 0, #KEYS / 4 - 1 do
  local worked, reply = pcall(commit, 4 * stream + 1, ARGUMENTS * stream + 1)
  if not worked then reply = redis.error_reply(reply.err or reply) end
  replies[stream + 1] = reply
end
return replies
