"""MuJoCo's equations for trees that move in a plane, for several episodes at once.

The physics follows MuJoCo's "Computation" chapter: `model`, `dynamics`, `collisions`,
`constraints`, `solver` with its `elimination`, and `integrators`. It computes with `lanes`,
`elementary`, `quadratic` and `tables`, and `kernel` compiles it for one model. In single precision
the `policy` and the `task` run across the lanes too, in `lane_loop`. `engine` puts the parts
together, after `support` and `check`, and draws `starts`.
"""
