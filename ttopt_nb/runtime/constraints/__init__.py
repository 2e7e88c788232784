"""`constraints=`: runs in which the objective gets feasible points only.

`rows` reads SciPy's objects into a `feasible_set`. `repair` moves a point into that set, with
`least_norm`, `row_projection`, `grid_repair` and `interior`. `annealing` searches a grid by `moves`
that stay inside it. `repaired_run` drives both, and ranks the points by `scores`.
"""
