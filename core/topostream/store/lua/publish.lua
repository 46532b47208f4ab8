#!lua flags=allow-oom
-- As a script, so that a cluster client routes it as it does every other call.
-- keys: pending
return redis.call('PUBLISH', ARGV[1], ARGV[2])
