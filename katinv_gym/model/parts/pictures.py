"""The part that lets a problem be rendered and plotted."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles


class PolicyView(NamedTuple):
    """A state and the decision taken in it, as three labelled numbers for a plot."""

    state: tuple[str, float]
    shade: tuple[str, float]
    decision: tuple[str, float]


class Pictures(ABC):
    @abstractmethod
    def levels(self, state: Floats) -> dict[str, float]:
        """`on_hand`, `backlog` and `on_order` in one lane's true state."""

    @abstractmethod
    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView: ...
