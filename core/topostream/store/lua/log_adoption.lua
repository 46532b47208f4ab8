#!lua
-- Log the command that carries a saved model, which is bytes and so cannot travel within JSON.
-- keys: meta, log, pending
local meta, log, pending = unpack(KEYS)
-- include log_command

if redis.call('HEXISTS', meta, 'last') == 0 then return false end
return log_command(meta, log, pending, unpack(ARGV))
