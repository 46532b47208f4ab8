"""Operating modes: the states that a machine stays in, found with no count given.

`finder.ModeFinder` labels each sample (`labelling`), and now and then groups its remembered samples
again (`grouping`) wherever they thin out (`valleys`). `description` says what sets a mode apart.
"""
