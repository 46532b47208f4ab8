"""The `residual` map, after chapters 3 to 6 of Rice, "Probabilistic Topographic Information
Visualisation". `stream` is the way in; `methods` has the five layouts on their own.
"""
