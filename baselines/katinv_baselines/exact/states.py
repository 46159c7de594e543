"""The states that a search has found, in a hash table whose keys are their observations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from katinv_baselines.catalogue.baseline import UnavailableError
from katinv_gym import Problem
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import inlined, kernel

Indices = NDArray[np.int32]

EMPTY = -1  # A free slot of the hash table.
_ROUNDING = 1e-9


class HiddenStateError(UnavailableError):
    """Two different states have the same observation, so no agent could play the optimum."""


@inlined
def first_slot(observation: Any, slots: int) -> int:
    """Hash an observation to where its search starts, among `slots`, which is a power of 2."""
    bits = np.uint64(0)
    for k in range(len(observation)):
        bits += np.uint64(np.int64(observation[k] * 1073741824.0))
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(32)
    return int(np.int64(bits & np.uint64(slots - 1)))


@inlined
def are_equal(first: Any, second: Any) -> bool:
    """Return whether the entries of `first` are exactly those that `second` starts with."""
    differs = False
    for k in range(len(first)):
        differs |= first[k] != second[k]
    return not differs


@inlined
def _slot_of(observation: Singles, observations: Singles, slots: Indices) -> int:
    """Return the slot that has this observation, or the free one where it belongs."""
    slot = first_slot(observation, len(slots))
    while slots[slot] != EMPTY and not are_equal(observations[slots[slot]], observation):
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _fill_slots(observations: Singles, slots: Indices) -> None:
    """Enter every state's number in the hash table `slots`, under its observation."""
    for number in range(len(observations)):
        slots[_slot_of(observations[number], observations, slots)] = number


@kernel
def _number(
    new_states: Floats,
    new_observations: Singles,
    states: Floats,
    observations: Singles,
    slots: Indices,
    count: int,
    numbers: Indices,
) -> tuple[int, int]:
    """Write each new row's number, and add those that are unknown.

    Returns the new count, and the first row whose observation is another state's, or -1.
    """
    # Most rows are known, and at their first slot. Two passes without branches find those, so
    # that the processor can wait for many of their places in memory at once.
    for row in range(len(new_states)):
        numbers[row] = slots[np.uint64(first_slot(new_observations[row], len(slots)))]
    for row in range(len(new_states)):
        guess = np.uint64(max(numbers[row], 0))
        is_known = are_equal(observations[guess], new_observations[row])
        is_known &= are_equal(states[guess], new_states[row])
        numbers[row] = numbers[row] if is_known else EMPTY

    for row in range(len(new_states)):
        if numbers[row] != EMPTY:
            continue
        state, observation = new_states[row], new_observations[row]
        slot = _slot_of(observation, observations, slots)
        if slots[slot] == EMPTY:
            for k in range(len(state)):
                states[count, k] = state[k]
            for k in range(len(observation)):
                observations[count, k] = observation[k]
            slots[slot] = count
            count += 1
        numbers[row] = slots[slot]
        for k in range(len(state)):
            if not abs(states[numbers[row], k] - state[k]) <= _ROUNDING * (1 + abs(state[k])):
                return count, row
    return count, -1


def slots_for(observations: Singles, capacity: int) -> Indices:
    """Build the hash table of some distinct observations, with room for `capacity` in all."""
    slots = np.full(1 << (2 * capacity - 1).bit_length(), EMPTY, np.int32)
    _fill_slots(observations, slots)
    return slots


def grow(array: NDArray[Any], rows: int) -> None:
    """Make room for this many rows in place, which spares a copy. No view of it may exist."""
    if rows > len(array):
        array.resize((max(rows, len(array) * 5 // 4), *array.shape[1:]), refcheck=False)


class StateTable:
    """The states found so far, numbered from 0 in the order of finding them."""

    def __init__(self, problem: Problem) -> None:
        self.count = 0
        self._states = np.empty((0, problem.state_size))
        self._observations = np.empty((0, problem.observation_size), np.float32)
        self._slots = slots_for(self._observations, 1)

    @property
    def bytes_per_state(self) -> int:
        """The memory that one state takes here and in value iteration."""
        return 8 * self._states.shape[1] + 4 * self._observations.shape[1] + 100

    def states(self, numbers: NDArray[Any]) -> Floats:
        """Return a copy of the states with these numbers, as the kernels hold them."""
        return self._states[numbers]

    def observations(self, numbers: NDArray[Any]) -> Singles:
        """Return a copy of the observations of the states with these numbers."""
        return self._observations[numbers]

    def add(self, states: Floats, observations: Singles) -> Indices:
        """Return each state's number, after adding those that are new."""
        needed = self.count + len(states)
        grow(self._states, needed)
        grow(self._observations, needed)
        if 4 * needed > len(self._slots):
            self._slots = slots_for(self._observations[: self.count], 3 * needed)
        numbers = np.empty(len(states), np.int32)
        self.count, clash = _number(
            states, observations, self._states, self._observations, self._slots, self.count, numbers
        )
        if clash >= 0:
            raise HiddenStateError(
                f"it has hidden state: the states {_shown(self._states[numbers[clash]])} and "
                f"{_shown(states[clash])} give the same observation, so no agent can tell them "
                "apart. Show the whole state in the observation, or if that is clipped, keep "
                "states within its range with allows_states"
            )
        return numbers


def _shown(state: Floats) -> str:
    """Write the first 12 entries of a state, for a message."""
    entries = [f"{value:g}" for value in state[:12]]
    return f"[{', '.join(entries)}{', ...' if len(state) > 12 else ''}]"
