"""MuJoCo's equations for trees that move in a plane, for several episodes at once.

The files follow MuJoCo's "Computation" chapter: `model`, `dynamics`, `collisions`, `constraints`,
`solver` and `integrators`. They compute with `lanes`, and `kernel` compiles them for one model.
"""
