#!lua
-- Add commands and messages to the logs of some streams, each only if its channels and settings
-- are as the caller thinks. With the line above, a full Redis refuses the script before it writes.
-- These are the first stream's keys, and the others' follow.
-- keys: meta, log, pending, producers, producer_order
local meta, log, pending, producers, producer_order = unpack(KEYS, 1, 5)
-- Locals are faster to reach than globals.
local KEYS = KEYS
local ARGV = ARGV
local call = redis.call
local tonumber = tonumber
local MAX_PRODUCERS = 1024
local REMEMBERED_BYTES = 1000
local ID_DIGITS = 20
local SMALL_ENTRY = 2048
local SMALL_BACKLOG = 32
local max_backlog = tonumber(ARGV[1])
-- include next_position
local arrived = now_in_milliseconds()

-- A producer's record is its latest ";id=seq" pairs, newest first. Ids are compared as padded
-- text, because Lua's numbers would round a nanosecond clock.
local function earlier_seq(record, id)
  if not record or id > record:sub(2, ID_DIGITS + 1) then return nil end
  return tonumber(record:match(';' .. id .. '=(%d+);') or record:match('=(%d+);'))
end

local function remember(producer, record, id, seq, taken)
  local pairs_now = string.format(';%s=%d', id, seq) .. (record or ';'):sub(1, REMEMBERED_BYTES)
  call('HSET', producers, producer, pairs_now)
  call('ZADD', producer_order, taken, producer)
  if not record and call('HLEN', producers) > MAX_PRODUCERS then
    call('HDEL', producers, call('ZPOPMIN', producer_order)[1])
  end
end

local function apply_changes(changes, previous)
  local last
  for field, value in pairs(changes.meta) do call('HSET', meta, field, value) end
  for _, command in ipairs(changes.commands) do
    last = call('XADD', log, next_position(last or previous, arrived), 'n', '0', 'data', command)
  end
  return last
end

-- ARGV[from..to] is: name, work channel, revision, changes, then the messages. Each of those is:
-- id and producer in one (or nothing), number of parts, then each part's sample count and data.
-- The reply is the last position written, then for each message: is it a resend, and its seq.
local function append(from, to)
  local name = ARGV[from]
  local changes = ARGV[from + 3]
  local at = from + 4
  local now = call('HMGET', meta, 'revision', 'taken', 'consumed', 'processed', 'aligned', 'last')
  if (now[1] or '') ~= ARGV[from + 2] then return 'stale' end
  local taken = tonumber(now[2] or 0)
  local consumed = tonumber(now[3] or 0)
  local processed = tonumber(now[4] or 0)
  local aligned = now[5] == '1'
  local before = taken
  if at <= to and max_backlog > 0 and taken - consumed >= max_backlog then return 'full' end

  local last = changes ~= '' and apply_changes(cjson.decode(changes), now[6])
  local reply = {''}
  while at <= to do
    local sender = ARGV[at]
    local parts = tonumber(ARGV[at + 1])
    local id, producer, record, seq
    if sender ~= '' then
      id = sender:sub(1, ID_DIGITS)
      producer = sender:sub(ID_DIGITS + 1)
      record = call('HGET', producers, producer)
      seq = earlier_seq(record, id)
    end
    reply[#reply + 1] = seq and 1 or 0
    if not seq then
      for part = at + 2, at + 2 * parts, 2 do
        last = call('XADD', log, next_position(last or now[6], arrived), 'n', ARGV[part], 'data', ARGV[part + 1])
        taken = taken + tonumber(ARGV[part])
      end
      seq = aligned and processed or processed + taken - consumed
      if producer then remember(producer, record, id, seq, taken) end
    end
    reply[#reply + 1] = seq
    at = at + 2 + 2 * parts
  end
  if not last then return reply end

  reply[1] = last
  if taken > before then
    call('HSET', meta, 'last', last, 'taken', string.format('%d', taken), 'arrived', string.format('%d', arrived))
  else
    call('HSET', meta, 'last', last)
  end
  -- A single small entry is sent with its notice, which saves the worker from reading it. A worker
  -- that is far behind reads anyway, and has been told.
  local single = changes == '' and to == from + 7 and ARGV[from + 5] == '1' and #ARGV[to] <= SMALL_ENTRY
  if call('SADD', pending, name) == 1 or (single and taken - consumed <= SMALL_BACKLOG) then
    -- The samples are stored, so a notice that is refused must not fail them.
    redis.pcall('PUBLISH', ARGV[from + 1], single and table.concat({name, now[6], last, ARGV[to - 1], ARGV[to]}, ' ') or name)
  end
  return reply
end

-- Each stream's arguments come after their count. One stream's failure is its own.
local replies = {}
local at = 2
for key = 1, #KEYS, 5 do
  meta, log, pending, producers, producer_order = unpack(KEYS, key, key + 4)
  local to = at + tonumber(ARGV[at])
  local worked, reply = pcall(append, at + 1, to)
  replies[#replies + 1] = worked and reply or redis.error_reply(reply.err or reply)
  at = to + 1
end
return replies
