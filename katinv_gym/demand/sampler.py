"""Drawing demand from tables: one uniform number for each value, however the draws are split up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from katinv_gym.checks import Floats
from katinv_gym.demand.laws import Law
from katinv_gym.kernels.jit import kernel

_GUIDE_SIZE = 2048


@kernel
def _count(uniforms: Floats, cdf: Floats, guide: NDArray[np.uint32]) -> None:
    """Turn uniform numbers into counts, in place. `guide` says where in `cdf` to start looking."""
    for i in range(len(uniforms)):
        uniform = uniforms[i]
        value = np.uint64(guide[np.uint32(uniform * len(guide))])
        while cdf[value] <= uniform:
            value += np.uint64(1)
        uniforms[i] = np.int64(value)


@kernel
def _invert(
    uniforms: Floats,
    which: NDArray[np.intp],
    guides: NDArray[np.uint32],
    cdf: Floats,
    lines: Floats,
) -> None:
    """Turn uniform numbers into demand, in place, with a distribution for each column.

    Within a piece of a distribution, the value is a straight line in the uniform number.
    """
    for row in range(len(uniforms)):
        for column in range(uniforms.shape[1]):
            uniform = uniforms[row, column]
            piece = np.uint64(guides[which[column], np.uint32(uniform * _GUIDE_SIZE)])
            while cdf[piece] <= uniform:
                piece += np.uint64(1)
            start, low, slope = lines[piece, 0], lines[piece, 1], lines[piece, 2]
            uniforms[row, column] = low + (uniform - start) * slope


class Sampler:
    """Draws from several distributions by inversion, with guide tables to shorten the search."""

    def __init__(self, laws: Sequence[Law]) -> None:
        places = {law: place for place, law in enumerate(dict.fromkeys(laws))}
        self._which = np.array([places[law] for law in laws], np.intp)
        self._counts_only = len(places) == 1 and laws[0].lows is laws[0].highs
        cdfs, guides, lines, offset = [], [], [], 0
        for law in places:
            running = np.cumsum(law.masses)
            cdfs.append(np.append(running[:-1], 2.0))
            shares = np.arange(_GUIDE_SIZE) / _GUIDE_SIZE
            guides.append(offset + np.searchsorted(cdfs[-1], shares, side="right"))
            slopes = (law.highs - law.lows) / np.maximum(law.masses, 1e-15)
            lines.append(np.column_stack([np.append(0.0, running[:-1]), law.lows, slopes]))
            offset += len(running)
        self._cdf, self._lines = np.concatenate(cdfs), np.concatenate(lines)
        self._guides = np.array(guides, np.uint32)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Draw an array of this shape, whose last axis has one entry for each distribution."""
        draws = rng.random(shape)
        if self._counts_only:
            _count(draws.ravel(), self._cdf, self._guides[0])
        else:
            _invert(draws.reshape(-1, shape[-1]), self._which, self._guides, self._cdf, self._lines)
        return draws
