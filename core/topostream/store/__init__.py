"""The only code that knows Redis.

A sample is written twice: to its stream's `log` by the `appender` as it arrives, and as a point by
its worker's `lease` once it is scored. `points`, `overview` and `incidents` read the results.
"""
