"""TTOpt: gradient-free optimization on huge grids by the maximum-volume principle.

Public are the names in `__all__` here and in `ttopt_nb.rl`, `ttopt_nb.compat`,
`ttopt_nb.integrations` and `ttopt_nb.scripts`.
"""

from ttopt_nb.api import maximize, minimize, minimize_many
from ttopt_nb.ask_tell import Optimizer
from ttopt_nb.models.cross import cross
from ttopt_nb.models.model import load_model
from ttopt_nb.models.tensor_train import TensorTrain
from ttopt_nb.space import Choice, Integer, Log, Uniform
from ttopt_nb.tt.maxvol import maxvol, rect_maxvol

__version__ = "0.1.0"
__all__ = [
    "Choice",
    "Integer",
    "Log",
    "Optimizer",
    "TensorTrain",
    "Uniform",
    "cross",
    "load_model",
    "maximize",
    "maxvol",
    "minimize",
    "minimize_many",
    "rect_maxvol",
]
