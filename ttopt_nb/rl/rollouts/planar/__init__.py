"""MuJoCo's equations for trees that move in a plane, for several episodes at once.

The physics follows MuJoCo's "Computation" chapter: `model`, `dynamics`, `collisions`,
`constraints`, `solver` and `integrators`. It computes with `lanes`, `elementary` and `tables`, and
`kernel` compiles it for one model. In single precision the `policy` and the `task` run across the
lanes too, in `lane_loop`. `engine` puts the parts together, after `check`, and draws `starts`.
"""
