"""The exact optimum of any small `Enumerable` problem, under a limit that is widened as needed."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from katinv_baselines.catalogue.baseline import UnavailableError
from katinv_baselines.exact import iteration
from katinv_baselines.exact.states import HiddenStateError, Indices
from katinv_baselines.exact.transitions import DEFAULT_TRANSITIONS, MOST_DEPTH, DecisionProcess
from katinv_gym import ContractError, Problem, TooLargeError
from katinv_gym.checks import Floats, Singles
from katinv_gym.contract import check_outcomes
from katinv_gym.lanes import generator
from katinv_gym.model import Enumerable, require
from katinv_gym.reporting import progress

_CHECKED_DRAWS = 2**18
_MOST_ACTIONS = 10**6
_PAIRS_AT_ONCE = 2**20
_PENALTY = 100  # For leaving the limit, in costs of the dearest step.
_UNMOVED = 1e-7  # A wider limit that changes the cost by at most this share has not moved it.
_WIDEST_BOUNDS = 1e-6  # As a share of the cost. Rounding can keep them further apart.
# A cost can stay put for a while and then fall, as when large lots pay. So widening goes on while
# it is cheap, and a process with little work must stay put through several widenings.
_FEW_STATES, _LITTLE_WORK, _UNMOVED_WHILE_LITTLE = 2000, 1_000_000, 3
_WORK_FOR_LARGE_ORDERS = 5_000_000
_MOST_WIDENINGS = 100


class Optimum(NamedTuple):
    """A solved problem.

    Attributes:
        low: a lower bound on the least long-run cost per unit of time.
        high: an upper bound on it, and on the cost of playing `actions`.
        limit: the limit at which the cost had stopped moving, or infinity if none was needed.
        observations: the observation of each state within the limit.
        actions: the best action in each of them.
        values: their relative values: by how much a start there raises the total cost.
        caveat: what the limit may still hide, or "".
    """

    low: float
    high: float
    limit: float
    observations: Singles
    actions: Singles
    values: Floats
    caveat: str = ""

    @property
    def cost(self) -> float:
        """The least long-run cost: the middle of the bounds."""
        return (self.low + self.high) / 2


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


def _answer(method: str, given: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return what one of the problem's methods allows, in the shape that it should have."""
    try:
        return np.broadcast_to(np.asarray(given, bool), shape)
    except ValueError:
        raise ContractError(
            f"{method} must return booleans in the shape {shape}, got {np.shape(given)}"
        ) from None


class Solver:
    """Solves one problem under ever wider limits, and keeps all that narrower ones found."""

    def __init__(self, problem: Problem, max_transitions: int = DEFAULT_TRANSITIONS) -> None:
        self._problem = require_solvable(problem)
        check_outcomes(problem, _CHECKED_DRAWS)
        self.process = DecisionProcess(problem, max_transitions)
        self._about_zero = 1e-3 * problem.cost_scale
        self._actions = np.asarray(self._problem.all_actions, np.float32)
        limits = self._problem.limits
        self._limits = iter(limits() if callable(limits) else limits)
        self._limit = math.nan
        self._inside = np.zeros(0, bool)  # For each state that has been looked at.
        self._excludes = False  # Whether the limit rules out any state or action.
        self._values = np.zeros(0)
        self._solved = np.zeros(0, np.intp)  # The states within the limit of the last solution.
        self._wanted = np.zeros(0, np.int32)  # States that must end up well within the limit.

        # The default limits know nothing of the problem, so they should reach its largest order.
        self._largest_order = 0.0
        if type(self._problem).limits is Enumerable.limits:
            starts = self.process.first_states[:1].repeat(len(self._actions))
            self._largest_order = self.process.units_ordered(starts, self._actions).max()

    def include(self, states: Floats, observations: Singles, actions: Singles) -> Indices:
        """Have `solve` cover these states, and try a given action in each of the first ones.

        Returns the states' numbers, for `places_of`.
        """
        self._wanted = self.process.table.add(states, observations)
        self.process.add_pairs(self._wanted[: len(actions)], actions)
        return self._wanted

    def places_of(self, numbers: Indices) -> NDArray[np.intp]:
        """Return where the included states with these numbers are in the arrays of the optimum."""
        return self._solved.searchsorted(numbers)

    def _allowed_states(self, numbers: NDArray[np.integer], limit: float) -> NDArray[np.bool_]:
        """Return which of the numbered states the problem allows within `limit`."""
        given = self._problem.allows_states(self.process.table.states(numbers), limit)
        return _answer("allows_states", given, (len(numbers),))

    def _allowed_actions(self, numbers: NDArray[np.integer], limit: float) -> NDArray[np.bool_]:
        """Return a mask of allowed actions for each state. A state with none is allowed all."""
        states = self.process.table.states(numbers)
        given = self._problem.allows_actions(states[:, None], self._actions[None], limit)
        allowed = _answer("allows_actions", given, (len(states), len(self._actions)))
        return allowed | ~allowed.any(axis=1, keepdims=True)

    def _list_pairs(self, first: int, narrower: float) -> None:
        """List the allowed pairs of the states from number `first` on that are not listed yet."""
        count = self.process.table.count
        self._inside = np.append(self._inside, np.zeros(count - len(self._inside), bool))
        chunk = max(_PAIRS_AT_ONCE // len(self._actions), 1)
        for start in range(first, count, chunk):
            numbers = np.arange(start, min(start + chunk, count))
            was_inside = self._inside[numbers]
            inside = was_inside | self._allowed_states(numbers, self._limit)
            allowed = self._allowed_actions(numbers, self._limit) & inside[:, None]
            self._excludes |= not allowed.all()
            if was_inside.any():
                allowed[was_inside] &= ~self._allowed_actions(numbers[was_inside], narrower)
            self._inside[numbers] = inside
            rows, choices = np.nonzero(allowed)
            self.process.add_pairs(numbers[rows], self._actions[choices])

    def _widen(self) -> None:
        """Go on to the next limit that allows the first states, and explore what it adds."""
        narrower, process = self._limit, self.process
        tried = itertools.islice(self._limits, _MOST_WIDENINGS)
        fitting = (x for x in tried if self._allowed_states(process.first_states, x).all())
        self._limit, self._excludes = next(fitting, math.nan), False
        if math.isnan(self._limit):
            raise ContractError(
                "limits must go on widening, and allows_states must allow the start"
            )
        with progress.task("Finding the states") as advance:
            self._list_pairs(0, narrower)
            depth = 0
            while not process.is_explored:
                process.explore(advance)
                depth += process.is_explored
                self._list_pairs(len(self._inside), narrower)
                if depth > MOST_DEPTH:
                    raise TooLargeError(
                        f"its states seem to have no end: new ones still appear {MOST_DEPTH:,} "
                        "steps from the start. Limit its stock and backlog with allows_states"
                    )

    def _boundary(self, penalty: float) -> iteration.Boundary:
        """Pair each state outside the limit with the nearest one inside.

        `penalty` is the extra cost of being outside, as a multiple of the dearest step's cost.
        """
        table = self.process.table
        outside = np.flatnonzero(~self._inside).astype(np.int32)
        if len(outside) == 0:
            return iteration.Boundary(outside, outside, 0.0)
        from scipy.spatial import KDTree  # It is slow to import, and most problems do without.

        inside = np.flatnonzero(self._inside).astype(np.int32)
        _, nearest = KDTree(table.observations(inside)).query(table.observations(outside))
        dearest = np.abs(self.process.transitions().costs).max()
        return iteration.Boundary(outside, inside[nearest], penalty * dearest)

    def _optimum(self, penalty: float) -> Optimum:
        """Solve the process as it stands, with this penalty for leaving the limit."""
        process = self.process
        values = np.append(self._values, np.zeros(process.table.count - len(self._values)))
        solution = iteration.solve(process.transitions(), self._boundary(penalty), values)
        self._values = np.where(self._inside, solution.values, 0.0)
        low, high = solution.low / process.step_length, solution.high / process.step_length
        if high - low > _WIDEST_BOUNDS * max(abs(high), self._about_zero):
            raise TooLargeError(
                f"rounding keeps the bounds on its least cost apart, at {low:.6g} and {high:.6g}"
            )
        self._solved = np.flatnonzero(self._inside)
        return Optimum(
            low,
            high,
            self._limit if self._excludes else math.inf,
            process.table.observations(self._solved),
            process.actions(solution.best_pairs),
            solution.values[self._solved],
        )

    def _has_moved(self, narrower: Optimum, wider: Optimum) -> bool:
        """Return whether widening the limit changed the optimal cost by more than a tolerance."""
        apart = max(wider.low - narrower.high, narrower.low - wider.high)
        return apart > _UNMOVED * max(abs(wider.cost), self._about_zero)

    def _is_worth_widening(self, unmoved: int) -> bool:
        """Return whether to go on, after this many widenings in a row have not moved the cost."""
        work = self.process.work
        if work < _LITTLE_WORK and (
            len(self._solved) < _FEW_STATES or unmoved < _UNMOVED_WHILE_LITTLE
        ):
            return True
        return work < _WORK_FOR_LARGE_ORDERS and self._limit < 2 * self._largest_order

    def _is_acceptable(self, optimum: Optimum, unmoved: int) -> bool:
        """Return whether this may be the answer, if no wider limit is tried."""
        if optimum.limit < self._largest_order:  # Perhaps only a larger lot pays at all.
            ordered = self.process.units_ordered(self._solved, optimum.actions)
            return bool(unmoved and ordered.any())
        return unmoved > 0

    def solve(self) -> Optimum:
        """Widen the limit until it rules nothing out, or the least cost has stopped moving."""
        costs: list[float] = []
        optimum, unmoved, is_acceptable = None, 0, False
        for _ in range(_MOST_WIDENINGS):
            work, narrower = self.process.work, self._limit
            try:
                self._widen()
                if optimum and self.process.work == work and self._excludes:
                    continue  # A limit that adds nothing shows nothing.
                # Two solutions in a row have unlike penalties, so a cost that includes one moves.
                wider = self._optimum(_PENALTY * (1 + len(costs) % 2))
            except (TooLargeError, HiddenStateError):
                if not is_acceptable:
                    raise
                break
            if not self._excludes:
                return wider
            unmoved = 0 if optimum is None or self._has_moved(optimum, wider) else unmoved + 1
            optimum = wider
            costs.append(optimum.cost)
            _refuse_growth(costs)
            is_acceptable = self._is_acceptable(optimum, unmoved)
            # The penalty shows in the values near the limit, so wanted states must be far inside.
            is_acceptable &= bool(self._allowed_states(self._wanted, narrower).all())
            if is_acceptable and not self._is_worth_widening(unmoved):
                break
        else:
            is_acceptable |= self.process.work == work and bool(self._inside.all())
        if optimum is None or not is_acceptable:
            raise TooLargeError(f"its cost still moves after {_MOST_WIDENINGS} wider limits")
        if optimum.limit < self._largest_order:
            return optimum._replace(
                caveat=f"it is optimal within the limit {optimum.limit:g}, where the cost had "
                f"stopped moving, but an order can be as large as {self._largest_order:g}"
            )
        return optimum


def _refuse_growth(costs: list[float]) -> None:
    """Refuse a problem whose cost has long grown with its limit, at equal penalties."""
    if len(costs) >= 6 and all(0 < 2 * costs[k - 2] < costs[k] for k in range(-4, 0)):
        raise UnavailableError(
            "its least cost keeps growing as the limit widens, so its orders may be unable to keep "
            "up with demand"
        )
