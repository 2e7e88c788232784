"""Tensor-train models of a function: `cross` builds one, and `Model` is what it returns.

Variables: `inputs` turns `bounds` into `modes`, with their `scales` and `distributions`.
Building: `building` has the loop. It gets values through `calls` and keeps them in `entries`, grows
a `skeleton` by `pivoting` from a `first_pivot`, adds nodes by `refinement`, and holds each `fit` to
`verification`, which uses `sampling`, `misses` and `sharp_points`. Or it takes the `whole_grid`.
Using: `model` has `interpolation`, `designs` and `model_file`, over a `tensor_train` with its
`contraction` and `optima`.
"""
