#!lua
-- Does nothing. As it might write, a server that takes no writes refuses it, and says why.
-- keys: workers
return 1
