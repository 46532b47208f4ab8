"""The `residual` map, after chapters 3 to 6 of Rice, "Probabilistic Topographic Information
Visualisation". `map` is the way in; `maps.probabilistic` has the five layouts on their own.
"""
