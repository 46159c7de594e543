"""A search for the least of a cost in several dimensions, which needs no derivatives.

It is a pattern search in the manner of Hooke and Jeeves. From the present point it tries a stride
along each direction, doubles a stride that pays, and halves all strides when none does. The costs
of inventory rules have two traps for such a search, and it has a way out of each:

- A level or a cap that never binds can be changed a little with no effect. Where the cost is
  flat, the search strides on until it changes, and goes on from the plateau's edge.
- Levels often pay only when they move together. So it also tries the caller's joint moves, the
  sum of its last moves, all parameters at once, and each pair.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import InputError, checks
from katinv_gym.checks import Floats

Point = tuple[float, ...]

_FLAT = 1e-4  # A smaller share of the cost counts as no change.
_PLATEAU_STRIDES = (4, 16, 64, 256, 1024)
_REAL_HALVINGS = 6


class Minimum(NamedTuple):
    """The best point that a search found, and its cost. Whole-number parameters are ints."""

    point: Point
    cost: float


class Space:
    """The bounds, strides and directions of a search. `least_point` describes the arguments."""

    def __init__(
        self,
        starts: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        whole: ArrayLike,
        stride: ArrayLike,
        last_stride: ArrayLike | None,
        moves: ArrayLike,
    ) -> None:
        points = np.atleast_2d(_numbers("starts", starts))
        if points.ndim != 2 or not points.size or not np.isfinite(points).all():
            raise InputError("starts must be a point or a list of points, of finite numbers")
        self.size = points.shape[1]
        self.whole = self._each("whole", whole) != 0
        low, high = self._each("low", low), self._each("high", high)
        self.low = np.where(self.whole, np.ceil(low), low)
        self.high = np.where(self.whole, np.floor(high), high)
        if (empty := self.low > self.high).any():
            raise InputError(f"parameter {empty.argmax()} has no value between low and high")
        first = self._strides("stride", stride)
        if last_stride is None:
            last_stride = np.where(self.whole, 1.0, first / 2**_REAL_HALVINGS)
        self.last_stride = self._strides("last_stride", last_stride)
        self.stride = np.maximum(first, self.last_stride)
        given = np.atleast_2d(_numbers("moves", moves))
        if given.size and (given.shape[1:] != (self.size,) or not np.isfinite(given).all()):
            raise InputError(f"each of moves must be {self.size} finite numbers")
        self.moves = [move for move in given if move.any()]
        self.starts = list(dict.fromkeys(map(self.nearest, points)))

    def _each(self, name: str, value: ArrayLike) -> Floats:
        """Return one number for each parameter, from one value or a list of them."""
        values = _numbers(name, value)
        if values.shape not in ((), (self.size,)):
            raise InputError(f"{name} must be one value or {self.size}, got {values.size}")
        return np.full(self.size, values)

    def _strides(self, name: str, value: ArrayLike) -> Floats:
        """Return a checked stride for each parameter, rounded for those that are whole numbers."""
        strides = self._each(name, value)
        if not (np.isfinite(strides) & (strides > 0)).all():
            raise InputError(f"{name} must be positive and finite, got {strides.tolist()}")
        return np.where(self.whole, np.maximum(np.rint(strides), 1.0), strides)

    def nearest(self, values: Floats) -> Point:
        """Return the allowed point that is nearest to `values`."""
        inside = np.clip(values, self.low, self.high).tolist()
        return tuple(round(x) if whole else x for x, whole in zip(inside, self.whole, strict=True))

    def halved(self, stride: Floats) -> Floats:
        """Return the strides that come after `stride`."""
        return np.maximum(np.where(self.whole, stride // 2, stride / 2), self.last_stride)

    def steps(self, stride: Floats) -> Iterator[Floats]:
        """Yield a step along each joint move, and then along each parameter."""
        for move in self.moves:
            moved = move != 0
            longest = (stride[moved] / np.abs(move[moved])).min()
            shortest = (self.last_stride[moved] / np.abs(move[moved])).max()
            yield move * max(longest, shortest)
        yield from np.diag(stride)

    def diagonals(self, stride: Floats) -> Iterator[Floats]:
        """Yield a step of all parameters at once, and then the two diagonals of each pair."""
        yield stride
        for first, second in itertools.combinations(np.diag(stride), 2):
            yield first + second
            yield first - second


def _numbers(name: str, value: ArrayLike) -> Floats:
    """Return a value as an array of floats, or refuse it under its `name`."""
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in lists of equal length") from None
    if np.isnan(numbers).any():
        raise InputError(f"{name} must be numbers, got NaN or None")
    return numbers


class _OutOfEvaluationsError(Exception):
    """Ends a descent from wherever it is."""


class PatternSearch:
    """Descents on one cost, which is computed at most once for each point."""

    def __init__(self, cost: Callable[[Point], float], space: Space) -> None:
        self._cost, self._space = cost, space
        self._known: dict[Point, float] = {}
        self._limit = 0
        self._point = space.starts[0]
        self._best = Minimum(self._point, math.inf)

    @property
    def evaluations(self) -> int:
        """The number of points whose cost has been computed."""
        return len(self._known)

    def cost(self, point: Point) -> float:
        """Return the cost of a point. NaN counts as infinity."""
        if point not in self._known:
            value = float(self._cost(point))
            self._known[point] = math.inf if math.isnan(value) else value
        return self._known[point]

    def explore(self, evaluations: int) -> list[Minimum]:
        """Descend from each start without the diagonals, and return the ends, the best first."""
        limit, starts, ends = self.evaluations + evaluations, self._space.starts, set()
        for done, start in enumerate(starts):
            share = (limit - self.evaluations) // (len(starts) - done)
            ends.add(self._descend(start, self._space.stride, share, diagonals=False))
        return sorted(ends, key=lambda end: (end.cost, end.point))

    def refine(self, start: Point, stride: Floats, evaluations: int) -> Minimum:
        """Descend with the diagonals, and start again with long strides while that pays."""
        limit, best = self.evaluations + evaluations, Minimum(start, self.cost(start))
        while True:
            found = self._descend(best.point, stride, limit - self.evaluations, diagonals=True)
            if not found.cost < best.cost - _FLAT * abs(found.cost):
                return found
            best = found

    def _descend(self, start: Point, stride: Floats, evaluations: int, diagonals: bool) -> Minimum:
        """Search from `start`, halving the stride down to its last size, and return the best point.

        The search ends early once it has used `evaluations` new evaluations.
        """
        self._limit = self.evaluations + evaluations
        self._point, self._best = start, Minimum(start, self.cost(start))
        try:
            while (stride > self._space.last_stride).any():
                self._settle(stride)
                stride = self._space.halved(stride)
            self._settle(stride)
            while diagonals and self._sweep(self._space.diagonals(stride)):
                self._settle(stride)
        except _OutOfEvaluationsError:
            pass
        return self._best

    def _settle(self, stride: Floats) -> None:
        """Move until no step of this length pays, even from the edge of a plateau."""
        steps = list(self._space.steps(stride))
        while True:
            while self._sweep(steps):
                pass
            before = self._best.cost
            for step in steps:
                self._leave_plateau(step)
            if not (self._sweep(steps) or self._best.cost < before):
                return

    def _sweep(self, steps: Sequence[Floats] | Iterator[Floats]) -> bool:
        """Follow each step either way, and then their sum. Return whether the best cost fell."""
        origin, before = self._point, self._best.cost
        moved = [self._follow(step) or self._follow(-step) for step in steps]
        if sum(moved) > 1:
            self._follow(np.subtract(self._point, origin))
        return self._best.cost < before

    def _follow(self, step: Floats) -> bool:
        """Take a step, and ever longer ones, while they pay. Return whether the first did."""
        origin = self._point
        while self._cost_after(step) < self.cost(self._point):
            self._take(step)
            step = 2 * step
        return self._point != origin

    def _leave_plateau(self, step: Floats) -> None:
        """Cross flat ground along a line: to a cheaper point, or to its edge if it has just one."""
        origin, edges = self._point, []
        for direction in (step, -step):
            edge = self._edge(direction)
            if self._point != origin:
                return
            if edge is not None:
                edges.append(edge * direction)
        if len(edges) == 1:
            self._take(edges[0])

    def _edge(self, step: Floats) -> int | None:
        """Count the steps for which the cost is flat, or give None if it stays so.

        A cheaper point on the way is taken at once.
        """
        here = self.cost(self._point)
        margin = _FLAT * abs(here) if math.isfinite(here) else 0.0
        near, far = 0, None
        longer = iter((1, *_PLATEAU_STRIDES))
        while far is None or far - near > 1:
            count = next(longer, None) if far is None else (near + far) // 2
            if count is None:
                return None
            there = self._cost_after(count * step)
            if there < here:
                self._take(count * step)
                return None
            near, far = (count, far) if there <= here + margin else (near, count)
        return near

    def _cost_after(self, step: Floats) -> float:
        """Return the cost one step from the present point, or raise if no evaluations are left."""
        point = self._space.nearest(self._point + step)
        if point not in self._known and self.evaluations >= self._limit:
            raise _OutOfEvaluationsError
        return self.cost(point)

    def _take(self, step: Floats) -> None:
        """Move the present point by a step, and remember it if it is the best so far."""
        self._point = self._space.nearest(self._point + step)
        if self.cost(self._point) < self._best.cost:
            self._best = Minimum(self._point, self.cost(self._point))


def least_point(
    cost: Callable[[Point], float],
    starts: ArrayLike,
    *,
    low: ArrayLike = -math.inf,
    high: ArrayLike = math.inf,
    whole: ArrayLike = True,
    stride: ArrayLike = 1,
    last_stride: ArrayLike | None = None,
    moves: ArrayLike = (),
    max_evaluations: int = 2000,
) -> Minimum:
    """Search for the point at which a cost of several parameters is least.

    The method is a pattern search that leaves plateaus. It proves nothing: a cost with several
    valleys needs a start in the right one. To tune a policy by simulation, see `tune_policy`.

    Args:
        cost: a function of a tuple of parameters. It must give the same value for the same
            point, so simulate on common demand. Infinity or NaN rules a point out.
        starts: a point, or a list of points. The search descends from each, and refines the best.
        low: the least value. Like the next four, it is one for all parameters or one for each.
        high: the greatest value.
        whole: whether a parameter is a whole number.
        stride: the first stride. About a standard deviation of demand suits a level.
        last_stride: the shortest stride. The default is 1, or `stride` / 64 for a real number.
        moves: directions in which parameters should also move together, such as `[[1, 1, 0]]`.
        max_evaluations: the most calls of `cost`, besides one for each start.

    Example:
        >>> least_point(lambda x: abs(x[0] - x[1]) * 5 + abs(x[1] - 7), [20, 20])
        Minimum(point=(7, 7), cost=0.0)
    """
    space = Space(starts, low, high, whole, stride, last_stride, moves)
    max_evaluations = checks.integer("max_evaluations", max_evaluations, 1)
    search = PatternSearch(cost, space)
    best = search.explore(max_evaluations * 2 // 3)[0]
    return search.refine(best.point, space.stride, max_evaluations - search.evaluations)
