"""The interface of the `ttopt` package, 0.5 and 0.6, over our search. Change only the import."""

from ttopt_nb.compat.functions import ttopt, ttopt_find, ttopt_fs
from ttopt_nb.compat.optimizer import TTOpt
from ttopt_nb.compat.starts import ttopt_init

__all__ = ["TTOpt", "ttopt", "ttopt_find", "ttopt_fs", "ttopt_init"]
