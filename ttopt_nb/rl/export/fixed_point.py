"""A policy in integers, and the Python twin of the C that `integers.py` writes for it.

Inputs, hidden units and actions are int16. A layer computes, in int32,

    sums = (((codes @ x) >> before) * factors >> after) + biases

where the shifts follow from the worst case, so that nothing overflows for any input.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.rl.export.c_text import whole_codes
from ttopt_nb.rl.layers import Candidate, Layer, activated, layers_on_float_centres
from ttopt_nb.rl.network import UNBOUNDED, Network, squashed_outputs
from ttopt_nb.rl.policy import Policy
from ttopt_nb.support.arrays import Floats, Ints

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


def _unit_for(values: Floats) -> float:
    """What 1 must stand for, so that an int16 holds these values with room to spare."""
    return float(max(_HEADROOM * abs(values).max(initial=0.0), 1e-9) / TOP)


def _hidden_layer(
    codes: Ints, scales: Floats, biases: Floats, sums: Floats, gains: Floats, relu: bool
) -> tuple[FixedLayer, float]:
    """And what 1 stands for in its outputs, after the next layer's `gains`.

    `scales * (codes @ x) + biases` are its real sums, and `sums` a sample of those.
    """
    count, own_gains = len(codes), None
    if relu:
        unit = _unit_for(sums * gains)
        per_one = abs(gains) / unit
    else:
        largest = max(abs(gains).max(), 1e-300)
        unit, per_one = largest / TOP, np.full(count, TANH_UNIT)
        if (gains != largest).any():
            own_gains = np.rint(TOP * gains / largest).astype(np.int64)
    numbers = _in_integers(codes, scales * per_one, biases * per_one)
    low, high = np.full(count, 0), np.full(count, TOP)
    return FixedLayer(*numbers, np.full(count, not relu), low, high, own_gains), unit


def _choosing_layer(codes: Ints, scales: Floats, biases: Floats, sums: Floats) -> FixedLayer:
    """The last layer for discrete actions. Its sums are only compared, and stay in int32."""
    unit, top = _unit_for(sums), np.full(len(codes), TOP << 16)
    numbers = _in_integers(codes, scales / unit, biases / unit)
    return FixedLayer(*numbers, np.full(len(codes), False), -top, top, None)


def _acting_layer(
    codes: Ints, scales: Floats, biases: Floats, sums: Floats, network: Network
) -> tuple[FixedLayer, Floats, Floats]:
    """The last layer for continuous actions, and the offset and the scale of each action."""
    squashed, low, high = squashed_outputs(network), network.low, network.high
    if network.kind == UNBOUNDED:
        low, high = np.full_like(low, -np.inf), np.full_like(high, np.inf)
    # An action without a tanh counts from the allowed value nearest to 0, which is then exact.
    origins = np.where(squashed, 0.0, np.clip(0.0, low, high))
    units = np.array([_unit_for(column) for column in (sums - origins).T])
    per_one = np.where(squashed, TANH_UNIT, 1 / units)
    lowest = np.ceil((low - origins) / units).clip(-TOP, TOP).astype(np.int64)
    highest = np.floor((high - origins) / units).clip(-TOP, TOP).astype(np.int64)
    numbers = _in_integers(codes, scales * per_one, (biases - origins) * per_one)
    origins[squashed] = (low[squashed] + high[squashed]) / 2
    units[squashed] = (high[squashed] - low[squashed]) / 2 / TOP
    return FixedLayer(*numbers, squashed, lowest, highest, None), origins, units


class FixedPolicy:
    """It plays as the device would: `ranges` are the lowest and highest observations to expect."""

    def __init__(self, policy: Policy, ranges: Floats) -> None:
        self.policy, self.interface, self.env_options = policy, policy.interface, policy.env_options
        network = policy.network
        self.input_offset, layers = layers_on_float_centres(Candidate(network, policy.weights))
        codes, scales, gains = zip(*map(_coded, layers), strict=True)
        ends = (ranges - self.input_offset) * network.gain
        reach = max(_HEADROOM * abs(ends * gains[0]).max(), _LEAST_REACH * abs(gains[0]).max())
        unit = reach / TOP  # what 1 stands for, in a layer's inputs after their gains
        self.input_scale = network.gain * gains[0] / unit
        # Without a range of its own, a sum gets that of random inputs within theirs.
        draws = np.random.default_rng(0)
        x = draws.uniform(ends.min(axis=0), ends.max(axis=0), (256, len(network.mean)))
        self.layers: list[FixedLayer] = []
        for index, layer in enumerate(layers):
            sums = x @ layer.real.T + layer.biases
            numbers = codes[index], scales[index] * unit, layer.biases, sums
            if index < len(layers) - 1:
                fixed, unit = _hidden_layer(*numbers, gains[index + 1], network.relu)
                x = activated(sums, network.relu)
            elif self.interface.counts:
                fixed = _choosing_layer(*numbers)
                self.action_offset = np.array(self.interface.firsts, np.float64)
                self.action_scale = np.ones(len(self.action_offset))
            else:
                fixed, self.action_offset, self.action_scale = _acting_layer(*numbers, network)
            self.layers.append(fixed)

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
