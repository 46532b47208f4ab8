#!lua flags=no-writes
-- The stored runs of points that cover (after, until], stopping once they hold about max_bytes.
-- A negative `after` counts back from the newest point. If the first of them has left Redis,
-- the reply has no runs, and ends with the file that holds it.
-- keys: meta, pages, tail, files
local meta, pages, tail, files = unpack(KEYS)
local after = tonumber(ARGV[1])
local until_seq = tonumber(ARGV[2])
local max_bytes = tonumber(ARGV[3])

local now = redis.call('HMGET', meta, 'created', 'channels', 'first', 'processed', 'tail_header',
  'archive_evicted')
if not now[1] then return false end
local first = tonumber(now[3] or 1)
local processed = tonumber(now[4] or 0)
if after < 0 then after = processed + after end
after = math.max(after, first - 1)
until_seq = math.min(until_seq, processed)

local runs = {}
if after < until_seq and after < tonumber(now[6] or 0) then
  local from = string.format('(%d', after)
  local file = redis.call('ZRANGE', files, from, '+inf', 'BYSCORE', 'LIMIT', 0, 1)[1]
  if file then return {now[1], now[2], first, processed, after, runs, '', file} end
end
local reached = after
for _, source in ipairs({{pages, 1}, {tail, 256}}) do
  while reached < until_seq and max_bytes > 0 do
    local start = string.format('%d', reached + 1)
    local entries = redis.call('XRANGE', source[1], start, '+', 'COUNT', source[2])
    if #entries == 0 then break end
    for _, entry in ipairs(entries) do
      runs[#runs + 1] = entry[2][2]
      reached = tonumber(entry[1]:match('%d+'))
      max_bytes = max_bytes - #entry[2][2]
    end
  end
end
return {now[1], now[2], first, processed, after, runs, now[5] or '', ''}
