"""Finding the stretches of a stream that are most like a given one. No I/O and no model.

`series` turns readings, or the extremes of groups of them, into evenly spaced series. `measure`
says how far a window of those is from the query. `search` compares samples and `screening` their
extremes, in the steps that `store.similar` runs.
"""
