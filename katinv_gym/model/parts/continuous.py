"""Pictures for the problems whose orders are in `kernels/pipeline.py`."""

from abc import abstractmethod

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats
from katinv_gym.kernels import pipeline
from katinv_gym.model.parts.pictures import Pictures


class PipelinePictures(Pictures):
    @abstractmethod
    def planned_orders(self, action: ArrayLike) -> list[tuple[float, float]]:
        """The time from the step's start and the quantity of each order in a plan."""

    def levels(self, state: Floats) -> dict[str, float]:
        net = float(state[pipeline.NET_STOCK])
        on_order = float(state[pipeline.ON_ORDER])
        return {"on_hand": max(0.0, net), "backlog": max(0.0, -net), "on_order": on_order}
