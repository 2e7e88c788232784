"""The search space: the entries of `bounds`, their grid, and the values that an objective gets."""

from ttopt_nb.space.space import Decoder, Space
from ttopt_nb.space.variables import Choice, Integer, Log, Uniform

__all__ = ["Choice", "Decoder", "Integer", "Log", "Space", "Uniform"]
