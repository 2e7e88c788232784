"""Gymnasium's LunarLander in Numba: a hull, two sprung legs and the ground, without Box2D.

`rules` is the task, and `physics` one step of its world. A point or a vector of the plane is a
complex number, so that a product with a body's `heading` turns it with that body.
"""
