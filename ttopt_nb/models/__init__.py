"""Tensor-train models of a function: `cross` builds one, and `Model` is what it returns."""
