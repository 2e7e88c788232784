"""`workers=`: calls of an objective in other threads and processes."""

from ttopt_nb.runtime.workers.base import Workers
from ttopt_nb.runtime.workers.choosing import workers_for

__all__ = ["Workers", "workers_for"]
