"""What a user may say about a sales file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from katinv_gym import checks
from katinv_gym.checks import InputError

Column = str | int
KINDS = ("quantities", "times", "timestamps", "gaps")
PERIODS = ("hour", "day", "week", "month")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_demand`."""

    columns: Column | Sequence[Column] | None = None
    kind: str = "quantities"
    empty: str = "error"
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    where: Mapping[Column, Any] | None = None
    by: Column | None = None
    period: str | None = None
    quantity: Column | None = None
    negative: str = "error"
    across: bool = False
    sheet: Column | None = None

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, KINDS)
        checks.choice("empty", self.empty, ("error", "skip", "zero"))
        checks.choice("negative", self.negative, ("error", "skip", "net"))
        checks.flag("across", self.across)
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.period is not None:
            checks.choice("period", self.period, PERIODS)
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError('where must map columns to values, as in {"sku": "anvil"}')
        for_periods = {
            "--by": self.by is not None,
            "--period": self.period is not None,
            "--across": self.across,
            "--negative net": self.negative == "net",
        }
        for flag, given in for_periods.items():
            if given and self.continuous:
                raise InputError(
                    f"{flag} is for demand by period, and this env is in continuous time: it takes "
                    "one row for each demand, or for each order with --quantity"
                )

    @property
    def continuous(self) -> bool:
        return self.kind != "quantities"

    @property
    def wanted(self) -> list[Column]:
        if isinstance(self.columns, str | int):
            return [self.columns]
        return [] if self.columns is None else list(self.columns)
