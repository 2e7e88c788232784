"""A policy in integers, and the Python twin of the C that `integers.py` writes for it.

Inputs, hidden units and actions are int16. A layer computes, in int32,

    sums = (((codes @ x) >> before) * factors >> after) + biases

where the shifts follow from the worst case, so that nothing overflows for any input.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.export.c_text import whole_codes
from ttopt_nb.rl.layers import Candidate, Layer, activated, layers_of
from ttopt_nb.rl.network import UNBOUNDED
from ttopt_nb.rl.policy import Policy

TOP = 2**15 - 1
TANH_UNIT, TANH_STEP_BITS = 2**12, 9  # a sum of 4,096 is 1, and the table has 8 entries for each
TANH = np.rint(TOP * np.tanh(np.arange(33) / 8)).astype(np.int64)
_SUM_BITS, _FACTOR_BITS, _MOST_BIAS = 17, 13, 2**29
_HEADROOM, _LEAST_REACH = 2.0, 4.0  # times what was met; and in the network's own inputs


class FixedLayer(NamedTuple):
    codes: Ints
    before: int
    factors: Ints
    after: int
    biases: Ints
    squashed: Any  # by unit: a tanh follows; else the sum is held within `low` and `high`
    low: Ints
    high: Ints
    gains: Ints | None  # of the tanh, in 2^-15


def tanh(sums: Ints) -> Ints:
    size = np.minimum(abs(sums), (len(TANH) - 1 << TANH_STEP_BITS) - 1)
    index, rest = size >> TANH_STEP_BITS, size & (1 << TANH_STEP_BITS) - 1
    return np.sign(sums) * (
        TANH[index] + ((TANH[index + 1] - TANH[index]) * rest >> TANH_STEP_BITS)
    )


def _coded(layer: Layer) -> tuple[Ints, Floats, Floats]:
    """Codes, and the scales and gains that go with them. No row can sum to more than 2^30."""
    coded, most = whole_codes(layer.matrix), min(max(TOP // layer.matrix.shape[1], 1), 255)
    if layer.matrix.shape[1] > TOP:
        raise ValueError(f"a layer in integers takes up to {TOP} inputs")
    if coded is not None and abs(coded[0]).max() <= most:
        return coded[0], layer.scales * coded[1], layer.gains
    units = np.maximum(abs(layer.real).max(axis=1), 1e-300) / min(most, 127)
    return np.rint(layer.real / units[:, None]).astype(np.int64), units, np.ones(len(layer.gains))


def _in_integers(codes: Ints, scales: Floats, biases: Floats) -> tuple[Ints, int, Ints, int, Ints]:
    """The first five fields of a `FixedLayer` whose sums are `scales * (codes @ x) + biases`."""
    before = max((int(abs(codes).sum(axis=1).max()) << 15).bit_length() - _SUM_BITS, 0)
    factors = scales * 2.0**before * codes.any(axis=1)
    after = int(np.clip(_FACTOR_BITS - math.frexp(abs(factors).max())[1], 0, 30))
    factors = np.rint(factors * 2.0**after).clip(-(2**_FACTOR_BITS), 2**_FACTOR_BITS)
    return (
        codes,
        before,
        factors.astype(np.int64),
        after,
        np.rint(biases).clip(-_MOST_BIAS, _MOST_BIAS).astype(np.int64),
    )


class FixedPolicy:
    """It plays as the device would: `ranges` are the lowest and highest observations to expect."""

    def __init__(self, policy: Policy, ranges: Floats) -> None:
        self.policy, self.interface, self.env_options = policy, policy.interface, policy.env_options
        network, layers = policy.network, layers_of(Candidate(policy.network, policy.weights))
        coded = [_coded(layer) for layer in layers]
        # Without a range of its own, a sum gets that of random inputs within theirs.
        ends = (ranges - network.mean) * network.gain
        x = np.random.default_rng(0).uniform(
            ends.min(axis=0), ends.max(axis=0), (256, len(network.mean))
        )
        reach = max(
            _HEADROOM * abs(ends * coded[0][2]).max(), _LEAST_REACH * abs(coded[0][2]).max()
        )
        unit = reach / TOP  # what 1 stands for, in a layer's inputs after their gains
        self.input_offset, self.input_scale = network.mean, network.gain * coded[0][2] / unit
        self.layers: list[FixedLayer] = []
        for index, (layer, (codes, scales, _)) in enumerate(zip(layers, coded, strict=True)):
            x, last = x @ layer.real.T + layer.biases, index == len(layers) - 1
            gains = np.ones(len(codes)) if last else coded[index + 1][2]
            bounded = np.isfinite(network.high - network.low) & (network.kind != UNBOUNDED)
            squashed = bounded if last else np.full(len(codes), not network.relu)
            widest = max(_HEADROOM * abs(x * gains)[:, ~squashed].max(initial=0.0), 1e-9) / TOP
            per_one = np.where(squashed, TANH_UNIT, abs(gains) / widest)
            low, high = np.full(len(codes), -TOP * last), np.full(len(codes), TOP)
            if last and self.interface.counts:
                low, high = low << 16, high << 16
            elif last and network.kind != UNBOUNDED:
                low = np.ceil(network.low / widest).clip(-TOP, TOP).astype(np.int64)
                high = np.floor(network.high / widest).clip(-TOP, TOP).astype(np.int64)
            largest = max(abs(gains).max(), 1e-300)
            own = (
                None
                if last or network.relu or (gains == largest).all()
                else np.rint(TOP * gains / largest).astype(np.int64)
            )
            numbers = _in_integers(codes, scales * unit * per_one, layer.biases * per_one)
            self.layers.append(FixedLayer(*numbers, squashed, low, high, own))
            unit, x = widest if network.relu else largest / TOP, activated(x, network.relu)
        low, high = (np.where(squashed, end, 0.0) for end in (network.low, network.high))
        self.action_offset = (low + high) / 2
        self.action_scale = np.where(squashed, (high - low) / 2 / TOP, widest)
        if self.interface.counts:
            self.action_offset = np.array(self.interface.firsts, np.float64)
            self.action_scale = np.ones(len(self.action_offset))

    def act(self, observation: Ints) -> Ints:
        """What `act_fixed` gives, bit for bit."""
        x = np.asarray(observation, np.int64)
        for layer in self.layers:
            sums = (
                ((layer.codes @ x) >> layer.before) * layer.factors >> layer.after
            ) + layer.biases
            x = np.where(layer.squashed, tanh(sums), sums.clip(layer.low, layer.high))
            x = x if layer.gains is None else x * layer.gains >> 15
        if not self.interface.counts:
            return x
        return np.array(
            [group.argmax() for group in np.split(x, np.cumsum(self.interface.counts)[:-1])]
        )

    def __call__(self, observation: Any) -> Any:
        seen = (self.interface.vector(observation) - self.input_offset) * self.input_scale
        numbers = self.act(np.rint(np.nan_to_num(seen)).clip(-TOP - 1, TOP))
        if self.interface.counts:
            outputs = np.concatenate(
                [
                    np.arange(count) == chosen
                    for count, chosen in zip(self.interface.counts, numbers, strict=True)
                ]
            )
            return self.interface.action(outputs, False)
        network = self.policy.network
        return self.interface.action(
            self.action_offset + numbers * self.action_scale, network.single
        )
