"""Centring and scaling a policy's inputs, by the observations that episodes have met."""

import numpy as np

from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.support.arrays import Floats

CONSTANT = 1e-7  # an input that varies by less than this share of its size is ignored


def whitened(network: Network, mean: Floats, deviation: Floats, least: float = 0.0) -> Network:
    """It sees `(observation - mean) / deviation`, or 0 where the deviation is below `least`."""
    varies = (deviation > CONSTANT * np.maximum(abs(mean), CONSTANT)) & (deviation >= least)
    gain = np.divide(1, deviation, out=np.zeros(len(mean)), where=varies)
    return network._replace(mean=np.array(mean, np.float64), gain=gain)


class Moments:
    def __init__(self, inputs: int, centred: bool = True) -> None:
        self._sums, self._seen, self._centred = np.zeros((2, inputs)), 0, centred

    def after(self, episodes: Episodes) -> tuple[Floats, Floats]:
        """The mean and the deviation of all observations so far, these included."""
        sound = np.isfinite(episodes.returns) & np.isfinite(episodes.moments).all(axis=(1, 2))
        self._sums += episodes.moments[sound].sum(axis=0)
        self._seen += int(episodes.steps[sound].sum())
        mean, square = self._sums / max(self._seen, 1)
        mean = mean if self._centred else np.zeros(len(mean))
        return mean, np.sqrt(np.maximum(square - mean**2, 0))
