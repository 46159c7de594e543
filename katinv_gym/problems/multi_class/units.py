"""Observations and actions of MultiClass in real units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import InputError, Singles
from katinv_gym.kernels.coding import EDGE, action_of_amount, action_of_share, amount_of, share_of
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.multi_class import kernel
from katinv_gym.problems.multi_class.core import MultiClassCore


class MultiClassUnits(MultiClassCore, RealUnits):
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        obs = self._observation(observation)
        owed, rest = np.split(obs[kernel.SEEN_OWED :], [self.classes])
        return {
            "position": float((obs[kernel.SEEN_POSITION] + self.lead_time) * self.stock_unit),
            "on_hand": float(obs[kernel.SEEN_STOCK] * self.stock_unit),
            "owed": (owed * self.class_units).tolist(),
            "pipeline": (rest[: self.lead_time] * self.stock_unit).tolist(),
            "period": round(obs[-1] * self.periods) if self.finite_horizon else 0,
        }

    def encode_observation(
        self,
        on_hand: float,
        owed: Sequence[float],
        pipeline: Sequence[float] = (),
        period: int = 0,
        position: float | None = None,
    ) -> Singles:
        """`pipeline` has the L orders in transit, the next first. `period` counts from 0."""
        if position is None:
            position = on_hand + sum(pipeline) - sum(owed)
        return self._in_space(
            [
                position / self.stock_unit - self.lead_time,
                on_hand / self.stock_unit,
                *(self.per_class("owed", owed) / self.class_units),
                *(order / self.stock_unit for order in pipeline),
                *[period / self.periods] * self.finite_horizon,
            ]
        )

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        order, release, *weights = self._action(action)
        return {
            "order": amount_of(order, *self.amounts),
            "release": kernel.release_of(release),
            "weights": [share_of(weight) for weight in weights],
        }

    def encode_action(
        self, order: float, release: float = 1.0, weights: ArrayLike | None = None
    ) -> Singles:
        """Hand out the share `release` of what could be, and split the shortage by `weights`."""
        shares = self.per_class("weights", self.class_units if weights is None else weights)
        release = checks.number("release", release, 0.0, 1.0)
        entries = [
            action_of_amount(checks.number("order", order, 0.0, self.amounts[1]), *self.amounts),
            0.5 if release == 1.0 else (release - 1.0) * EDGE,
            *(action_of_share(share) for share in shares / (shares.max() or 1.0)),
        ]
        return np.array(entries, np.float32)

    def encode_allocation(self, observation: ArrayLike, order: float, given: ArrayLike) -> Singles:
        """The action that gives each class exactly `given` in the observed state."""
        state, amounts = self.decode_observation(observation), self.per_class("given", given)
        short, available = state["owed"] - amounts, min(state["on_hand"], sum(state["owed"]))
        rounding = 1e-5 * max(self.stock_unit, available)
        if short.min() < -rounding or amounts.sum() > available + rounding:
            raise InputError(
                f"cannot give {amounts.tolist()} with {state['on_hand']:g} on hand and "
                f"{state['owed']} owed"
            )
        release = min(amounts.sum() / available, 1.0) if available else 1.0
        return self.encode_action(order, release, short.clip(0.0))
