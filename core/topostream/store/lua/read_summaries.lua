#!lua flags=no-writes
-- The summaries of the pages that end in [first, last].
-- keys: meta, summaries
local meta, summaries = unpack(KEYS)
local runs = {}
for i, entry in ipairs(redis.call('XRANGE', summaries, ARGV[1], ARGV[2])) do runs[i] = entry[2][2] end
return {redis.call('HGET', meta, 'channels'), runs}
