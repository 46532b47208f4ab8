#!lua flags=allow-oom
-- Queue the alert that a stream has fallen silent, or is back, unless that has been said.
-- keys: meta, alerts, firing
local meta, alerts, firing = unpack(KEYS)
local place, silent, arrived, record = unpack(ARGV)
local MAX_ALERTS = 1000

if silent == '1' then
  if redis.call('HGET', meta, 'arrived') ~= arrived then return 0 end
  if redis.call('HSETNX', firing, place, record) == 0 then return 0 end
elseif redis.call('HDEL', firing, place) == 0 then
  return 0
end
redis.call('XADD', alerts, 'MAXLEN', MAX_ALERTS, '*', 'data', record)
return 1
