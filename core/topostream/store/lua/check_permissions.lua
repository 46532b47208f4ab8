#!lua flags=no-writes,allow-stale
-- The commands that this user may not run, on a key and a channel like ours. None is run.
-- keys: meta
local key = KEYS[1]
local channel = ARGV[1]
local MOST_ARGUMENTS = 5

-- Later servers insist on a possible number of arguments, and earlier ones need enough of them.
local function may(command)
  local arguments = {}
  for at = 1, MOST_ARGUMENTS do arguments[at] = key end
  for count = MOST_ARGUMENTS, 1, -1 do
    local answered, allowed = pcall(redis.acl_check_cmd, command, unpack(arguments, 1, count))
    if answered then return allowed end
  end
  return true
end

local denied = {}
for at = 2, #ARGV do
  if not may(ARGV[at]) then denied[#denied + 1] = ARGV[at] end
end
for _, call in ipairs({{'PUBLISH', channel, ''}, {'SUBSCRIBE', channel}, {'UNSUBSCRIBE'}, {'PING'}, {'TIME'}}) do
  if not redis.acl_check_cmd(unpack(call)) then denied[#denied + 1] = call[1] end
end
return denied
