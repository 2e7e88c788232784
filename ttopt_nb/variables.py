"""The kinds of variable, which are defined in `space`."""

from ttopt_nb.space import Choice, Integer, Log, Uniform

__all__ = ["Choice", "Integer", "Log", "Uniform"]
