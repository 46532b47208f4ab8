"""What is done to samples before they are scored and mapped: alignment, time and the period.

`scaling` is for the maps alone. The scorer is given readings in the user's units.
"""
