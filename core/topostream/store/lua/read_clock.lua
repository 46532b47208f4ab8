#!lua flags=no-writes
-- The server's time and its steps, with one that no heartbeat has recorded yet.
-- keys: clock
local clock = unpack(KEYS)
-- include clock_steps
local now, steps = clock_steps(clock)
return {now, steps}
