"""The actor of a Stable-Baselines3 run as a compiled policy.

Its table is the kind of activation and of output, the number of layers, the observation's centre
and spread, and then for each layer its width and, for each unit, its bias and weights.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import allocating, inlined

OBSERVATION_CLIP = 10.0
_ACTIVATION, _OUTPUT, _DEPTH, _CENTRES = range(4)
_ACTIVATIONS, _OUTPUTS = ("tanh", "relu"), ("clip", "tanh", "argmax")
_TANH = 0
_CLIP, _SQUASH, _ARGMAX = range(3)


def _lambert_fraction(depth: int) -> tuple[Singles, Singles]:
    """tanh(x) = x / (1 + x² / (3 + x² / (5 + ...))), as x·P(x²) / Q(x²), highest power first."""
    above, below = Polynomial([1.0]), Polynomial([2.0 * depth + 1])
    for odd in range(2 * depth - 1, 0, -2):
        above, below = below, odd * below + Polynomial([0.0, 1.0]) * above
    scale = below.coef[0]
    return np.float32(above.coef[::-1] / scale), np.float32(below.coef[::-1] / scale)  # type: ignore[return-value]


_ABOVE, _BELOW = map(tuple, _lambert_fraction(13))


@inlined
def _tanh(values: Singles) -> None:
    """In place, and exact in float32. The library's cannot work on several lanes at once."""
    for lane in range(len(values)):
        value = min(max(values[lane], np.float32(-8.5)), np.float32(8.5))
        square, above, below = value * value, np.float32(0.0), np.float32(0.0)
        for k in range(len(_ABOVE)):
            above = above * square + _ABOVE[k]
        for k in range(len(_BELOW)):
            below = below * square + _BELOW[k]
        values[lane] = min(max(value * above / below, np.float32(-1.0)), np.float32(1.0))


@allocating
def _layer(weights: Floats, inputs: Singles, width: int) -> Singles:
    size, lanes = inputs.shape
    outputs = np.empty((width, lanes), np.float32)
    for unit in range(width):
        own, row = weights[unit * (size + 1) :], outputs[unit]
        row[:] = np.float32(own[0])
        for k in range(0, size - 3, 4):  # Four inputs a pass, so that the row is seldom stored.
            a, b = np.float32(own[k + 1]), np.float32(own[k + 2])
            c, d = np.float32(own[k + 3]), np.float32(own[k + 4])
            first, second, third, fourth = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
            for lane in range(lanes):
                row[lane] += a * first[lane] + b * second[lane] + c * third[lane] + d * fourth[lane]
        for k in range(size - size % 4, size):
            a, first = np.float32(own[k + 1]), inputs[k]
            for lane in range(lanes):
                row[lane] += a * first[lane]
    return outputs


@allocating
def policy(table: Floats, obs: Singles, actions: Singles) -> None:
    lanes, size = obs.shape
    values = np.empty((size, lanes), np.float32)
    for k in range(size):
        centre, spread = np.float32(table[_CENTRES + k]), np.float32(table[_CENTRES + size + k])
        for lane in range(lanes):
            scaled = (obs[lane, k] - centre) / spread
            values[k, lane] = min(max(scaled, -OBSERVATION_CLIP), OBSERVATION_CLIP)
    at, depth = _CENTRES + 2 * size, int(table[_DEPTH])
    for layer in range(depth):
        width, inputs = int(table[at]), len(values)
        values = _layer(table[at + 1 :], values, width)
        at += 1 + width * (inputs + 1)
        flat, last = values.reshape(values.size), layer == depth - 1
        if table[_OUTPUT] == _SQUASH if last else table[_ACTIVATION] == _TANH:
            _tanh(flat)
        elif not last:
            for k in range(len(flat)):
                flat[k] = max(flat[k], np.float32(0.0))
    for lane in range(lanes):
        if table[_OUTPUT] == _ARGMAX:
            best = 0
            for k in range(len(values)):
                best = k if values[k, lane] > values[best, lane] else best
            actions[lane, 0] = best
        else:
            for k in range(len(values)):
                actions[lane, k] = min(max(values[k, lane], -1.0), 1.0)


def table_of(
    weights: Mapping[str, Any], network: Mapping[str, Any], sizes: tuple[int, int]
) -> Floats:
    """`sizes` are the inputs and outputs that the problem needs. The kernel checks no index."""
    depth = sum(name.startswith("bias") for name in weights)
    kinds = _ACTIVATIONS.index(network["activation"]), _OUTPUTS.index(network["output"])
    parts = [*kinds, depth, weights["centre"], weights["spread"]]
    width = sizes[0]
    fits = weights["centre"].shape == weights["spread"].shape == (width,)
    for k in range(depth):
        matrix, bias = weights[f"matrix{k}"], weights[f"bias{k}"]
        fits &= matrix.shape == (len(bias), width)
        width = len(bias)
        parts += [width, np.column_stack([bias, matrix]).ravel()]
    if not fits or width != sizes[1]:
        raise ValueError("its problem does not fit the weights")
    return np.hstack(parts)
