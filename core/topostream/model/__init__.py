"""The `Monitor`, which is one stream's whole model, and the parts it is put together from.

Start at `Monitor.update`. It hands samples to the `pipeline`, which calls the scorer and each map.
"""
