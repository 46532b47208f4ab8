-- Drop the pages that end before keep_from. Points are only ever dropped a page at a time.
local function trim_history(meta, pages, summaries, index, keep_from)
  local dropped = redis.call('ZRANGE', index, '(' .. keep_from, '-inf', 'BYSCORE', 'REV',
    'LIMIT', 0, 1, 'WITHSCORES')
  if #dropped == 0 then return end
  redis.call('XTRIM', pages, 'MINID', keep_from)
  redis.call('XTRIM', summaries, 'MINID', keep_from)
  redis.call('ZREMRANGEBYSCORE', index, '-inf', '(' .. keep_from)
  local first = math.max(tonumber(dropped[2]) + 1, tonumber(redis.call('HGET', meta, 'first') or 1))
  redis.call('HSET', meta, 'first', string.format('%d', first))
end
