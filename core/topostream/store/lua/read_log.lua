#!lua flags=no-writes
-- The log entries in (after, until], stopping once they hold about max_bytes.
-- keys: meta, log
local meta, log = unpack(KEYS)
local epoch, position, after, until_id, max_bytes = unpack(ARGV)
local MAX_ENTRIES = 1000
-- include fence
if fenced(meta, epoch, position) then return false end

local reply = {}
local room = tonumber(max_bytes)
local count = 2
while room > 0 and #reply < 3 * MAX_ENTRIES do
  local entries = redis.call('XRANGE', log, '(' .. after, until_id, 'COUNT', count)
  for _, entry in ipairs(entries) do
    if room <= 0 then break end
    after = entry[1]
    room = room - #entry[2][4]
    reply[#reply + 1] = after
    reply[#reply + 1] = tonumber(entry[2][2])
    reply[#reply + 1] = entry[2][4]
  end
  if #entries < count then break end
  count = math.max(1, math.min(4 * count, 128, math.ceil(room / #entries[#entries][2][4])))
end
return reply
