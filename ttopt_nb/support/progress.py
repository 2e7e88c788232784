"""The progress bar of long jobs."""

import threading

from tqdm import tqdm


class _Bar(tqdm):
    """Even a hidden `tqdm` starts a thread, and takes a lock that fixes how processes start."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


def progress_bar(shown: bool, total: int, unit: str = "call") -> tqdm:
    """Use it in a `with` block, and give `update` the units that were added."""
    return _Bar(total=total, unit=unit, unit_scale=True, miniters=1, disable=not shown)
