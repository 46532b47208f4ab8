"""The `residual` map, after chapters 3 to 6 of Rice, "Probabilistic Topographic Information
Visualisation".

`map` is the way in. It shows a `window_map` or a `channel_map`, and each of those has a `model`,
which `model_fit` renews. A model takes a window's readings through the `predictor` to residuals,
sums those up as `distributions` and `features`, and gives them a place in the `layout` and a
`surprise`. `maps.probabilistic` has the five layout methods on their own.
"""
