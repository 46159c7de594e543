"""The exact optimum of any small `Enumerable` problem, under a limit that is widened as needed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from katinv_baselines.catalogue.baseline import UnavailableError
from katinv_baselines.exact import iteration
from katinv_baselines.exact.states import HiddenStateError
from katinv_baselines.exact.transitions import DEFAULT_TRANSITIONS, DecisionProcess
from katinv_gym import ContractError, Problem, TooLargeError
from katinv_gym.checks import Floats, Singles
from katinv_gym.contract import check_outcomes
from katinv_gym.lanes import generator
from katinv_gym.model import Enumerable, require
from katinv_gym.reporting import progress

_CHECKED_DRAWS = 2**18
_MOST_ACTIONS = 10**6
_PAIRS_AT_ONCE = 2**20
_PENALTY = 100  # For leaving the limit, in the dearest step's costs. It doubles as that widens.
_UNMOVED = 1e-7  # A wider limit that changes the cost by at most this share has not moved it.
# A cost can rest for a while and then fall, as when large lots pay. So while a process is this
# small, the cost must rest through several widenings.
_SMALL_WORK, _RESTS_WHILE_SMALL = 1_000_000, 3
_MOST_WIDENINGS = 200


class Optimum(NamedTuple):
    """A solved problem.

    Attributes:
        low: a lower bound on the least long-run cost per unit of time.
        high: an upper bound on it, and on the cost of playing `actions`.
        limit: the limit at which the cost had stopped moving, or infinity if none was needed.
        observations: the observation of each state within the limit.
        actions: the best action in each of them.
    """

    low: float
    high: float
    limit: float
    observations: Singles
    actions: Singles

    @property
    def cost(self) -> float:
        """The least long-run cost: the middle of the bounds."""
        return (self.low + self.high) / 2


class BestActions(NamedTuple):
    """The optimal action in each of some states, and each state's relative value."""

    actions: Singles
    values: Floats


def require_solvable(problem: Problem) -> Enumerable:
    """Return the problem if its least long-run cost is what a score measures, or say why not."""
    enumerable: Enumerable = require(problem, Enumerable, "to solve it exactly")
    if problem.terminates:
        raise UnavailableError("its episodes terminate, and the solver finds long-run costs")
    if problem.service is not None:
        raise UnavailableError("it has service targets, which the solver cannot impose")
    if problem.draw_hidden(generator(0, "env"), 1) is not None:
        raise HiddenStateError("it has hidden state: draw_hidden gives what no agent can see")
    has_own_actions = type(enumerable).all_actions is not Enumerable.all_actions
    if not problem.action_counts and not has_own_actions:
        raise UnavailableError("its actions are continuous, and the solver needs action_count")
    if (actions := math.prod(problem.action_counts)) > _MOST_ACTIONS:
        raise TooLargeError(
            f"it is too large to solve exactly: it has {actions:,} actions, and the limit is "
            f"{_MOST_ACTIONS:,}"
        )
    return enumerable


class Solver:
    """Solves one problem under ever wider limits, and keeps all that narrower ones found."""

    def __init__(self, problem: Problem, max_transitions: int = DEFAULT_TRANSITIONS) -> None:
        self._problem = require_solvable(problem)
        check_outcomes(problem, _CHECKED_DRAWS)
        self.process = DecisionProcess(problem, max_transitions)
        self._actions = np.asarray(self._problem.all_actions, np.float32)
        self._limits = iter(self._problem.limits)
        self._limit = math.nan
        self._widenings = 0
        self._inside = np.zeros(0, bool)  # For each state that has been looked at.
        self._excludes = False  # Whether the limit rules out any state or action.
        self._values = np.zeros(0)

    def _allowed(self, states: Floats, limit: float) -> NDArray[np.bool_]:
        """Return which actions are tried in which states."""
        given = self._problem.allows_actions(states[:, None], self._actions[None], limit)
        allowed = np.broadcast_to(given, (len(states), len(self._actions)))
        return allowed | ~allowed.any(axis=1, keepdims=True)

    def _list_pairs(self, first: int, narrower: float) -> None:
        """List the allowed pairs of the states from number `first` on that are not listed yet."""
        table = self.process.table
        self._inside = np.append(self._inside, np.zeros(table.count - len(self._inside), bool))
        chunk = max(_PAIRS_AT_ONCE // len(self._actions), 1)
        for start in range(first, table.count, chunk):
            numbers = np.arange(start, min(start + chunk, table.count))
            states, was_inside = table.states(numbers), self._inside[numbers]
            inside = was_inside | np.asarray(self._problem.allows_states(states, self._limit))
            allowed = self._allowed(states, self._limit) & inside[:, None]
            self._excludes |= not allowed.all()
            if was_inside.any():
                allowed[was_inside] &= ~self._allowed(states[was_inside], narrower)
            self._inside[numbers] = inside
            rows, choices = np.nonzero(allowed)
            self.process.add_pairs(numbers[rows], self._actions[choices])

    def _boundary(self) -> iteration.Boundary:
        table = self.process.table
        outside = np.flatnonzero(~self._inside).astype(np.int32)
        if len(outside) == 0:
            return iteration.Boundary(outside, outside, 0.0)
        from scipy.spatial import KDTree  # It is slow to import, and most problems do without.

        inside = np.flatnonzero(self._inside).astype(np.int32)
        _, nearest = KDTree(table.observations(inside)).query(table.observations(outside))
        dearest = np.abs(self.process.transitions().costs).max()
        return iteration.Boundary(outside, inside[nearest], _PENALTY * 2**self._widenings * dearest)

    def _next_limit(self) -> float:
        """Return the next limit that has the first states within it."""
        first_states = self.process.table.states(self.process.first_states)
        for limit, _ in zip(self._limits, range(_MOST_WIDENINGS), strict=False):
            if np.all(self._problem.allows_states(first_states, limit)):
                return limit
        raise ContractError("limits must go on widening, and allows_states must allow the start")

    def _widen(self) -> iteration.Solution:
        """Solve under the next wider limit, with costs per step."""
        if self._widenings == _MOST_WIDENINGS:
            raise TooLargeError(f"its cost still moves after {_MOST_WIDENINGS} wider limits")
        narrower, self._limit = self._limit, self._next_limit()
        self._excludes = False
        self._widenings += 1
        return self._solve_from(0, narrower)

    def _solve_from(self, first: int, narrower: float) -> iteration.Solution:
        """Explore the states from number `first` on, and solve for all states."""
        process = self.process
        with progress.task("Finding the states") as advance:
            self._list_pairs(first, narrower)
            while not process.is_explored:
                process.explore(advance)
                self._list_pairs(len(self._inside), narrower)
        values = np.append(self._values, np.zeros(process.table.count - len(self._values)))
        solution = iteration.solve(process.transitions(), self._boundary(), values)
        self._values = np.where(self._inside, solution.values, 0.0)
        return solution

    def _optimum(self, solution: iteration.Solution) -> Optimum:
        inside, length = np.flatnonzero(self._inside), self.process.step_length
        return Optimum(
            solution.low / length,
            solution.high / length,
            self._limit if self._excludes else math.inf,
            self.process.table.observations(inside),
            self.process.actions(solution.best_pairs),
        )

    def solve(self) -> Optimum:
        """Widen the limit until it rules nothing out, or the least cost stops moving."""
        optimum, rests = self._optimum(self._widen()), 0
        while self._excludes:
            try:
                wider = self._optimum(self._widen())
            except (TooLargeError, HiddenStateError):
                if rests:
                    break
                raise
            unsure = (wider.high - wider.low) + (optimum.high - optimum.low)
            has_moved = abs(wider.cost - optimum.cost) > _UNMOVED * abs(wider.cost) + unsure
            optimum, rests = wider, 0 if has_moved else rests + 1
            if rests >= (_RESTS_WHILE_SMALL if self.process.work < _SMALL_WORK else 1):
                break
        return optimum

    def best_in(self, states: Floats, observations: Singles) -> BestActions:
        """Solve for these states too, after `solve`, however far the limit must widen for them."""
        numbers = self.process.table.add(states, observations)
        while not np.all(self._problem.allows_states(states, self._limit)):
            self._widen()
        if self._inside.all():
            solution = self._solve_from(len(self._inside), self._limit)
        else:  # The penalty shows in the values near the limit, so these states must be far inside.
            solution = self._widen()
        places = np.cumsum(self._inside)[numbers] - 1
        return BestActions(
            self.process.actions(solution.best_pairs[places]), solution.values[numbers]
        )
