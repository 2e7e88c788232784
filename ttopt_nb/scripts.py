"""The names for an experiment script of your own. docs/experiments.md describes them."""

from ttopt_nb.study.figures import add_legend, band, colour, panels
from ttopt_nb.study.flags import script_parser
from ttopt_nb.study.records import Row
from ttopt_nb.study.study import Study, installed, product
from ttopt_nb.study.tables import distinct, markdown, mean, number, spread, where

__all__ = ["Row", "Study", "installed", "product", "script_parser"]
__all__ += ["distinct", "markdown", "mean", "number", "spread", "where"]
__all__ += ["add_legend", "band", "colour", "panels"]
