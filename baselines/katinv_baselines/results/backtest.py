"""What a score on a panel keeps beside its results: the costs by period and by item."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from katinv_gym.reporting import Table

_MOST_PERIOD_ROWS = 13
_LISTED_ITEMS = 5
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Breakdown:
    """One policy's costs in a backtest. All are totals, not means.

    Attributes:
        by_period: for each part of the cost, its total in each period, those of the warm-up too.
        by_item: each item's cost over the scored periods.
    """

    by_period: dict[str, list[float]]
    by_item: list[float]

    @property
    def total(self) -> float:
        """Return the cost of all items over the scored periods."""
        return math.fsum(self.by_item)


@dataclass(frozen=True, repr=False)
class Backtest:
    """The costs of a score on a panel, by period and by item. It is a score's `backtest`.

    `backtest[policy]` is that policy's `Breakdown`.

    Attributes:
        first_period: the panel's row that was played first, counted from 1.
        warmup: how many periods were played before the scored ones.
        periods: how many periods were scored.
        covers_periods: whether those were enough for the intervals to allow for periods too.
        items: the name of each item.
        sizes: each item's mean demand before the test, or None if none of it was known.
        policies: each policy's costs.
    """

    first_period: int
    warmup: int
    periods: int
    covers_periods: bool
    items: list[str]
    sizes: list[float | None]
    policies: dict[str, Breakdown]

    def __getitem__(self, policy: str) -> Breakdown:
        return self.policies[policy]

    def __repr__(self) -> str:
        return f"<Backtest of {len(self.items):,} items over {self.periods:,} periods>"

    def tables(self, policy: str, rival: str | None) -> list[Table]:
        """Return the costs by period and by size, and the items where `policy` loses to `rival`."""
        found = [self._period_table(), self._size_table()]
        return found if rival is None else [*found, self._loss_table(policy, rival)]

    def _period_table(self) -> Table:
        """Tabulate each policy's total cost by group of periods."""
        costs = [np.sum(list(one.by_period.values()), axis=0) for one in self.policies.values()]
        width = math.ceil(self.periods / _MOST_PERIOD_ROWS)
        end = self.warmup + self.periods
        table = Table("Total cost by period", ["periods", *self.policies])
        for start, stop in itertools.pairwise([*range(self.warmup, end, width), end]):
            first, last = self.first_period + start, self.first_period + stop - 1
            label = str(first) if first == last else f"{first}-{last}"
            table.rows.append([label, *(_amount(cost[start:stop].sum()) for cost in costs)])
        table.rows.append(["all", *(_amount(one.total) for one in self.policies.values())])
        return table

    def _size_table(self) -> Table:
        """Group the items by the power of ten of their mean demand."""
        sizes = np.array(self.sizes, float)
        powers = np.floor(np.log10(sizes.clip(0.1)))
        groups = {}
        for power in np.unique(powers[~np.isnan(powers)]):
            label = f"{10**power:,.0f} to {10 ** (power + 1):,.0f}" if power >= 0 else "under 1"
            groups[label] = powers == power
        if np.isnan(sizes).any():
            groups["new"] = np.isnan(sizes)
        costs = [np.array(one.by_item) for one in self.policies.values()]
        table = Table("Total cost by the item's earlier mean demand", ["demand", "items"])
        table.header += self.policies
        for label, chosen in groups.items():
            amounts = [_amount(cost[chosen].sum()) for cost in costs]
            table.rows.append([label, f"{chosen.sum():,}", *amounts])
        return table

    def _loss_table(self, policy: str, rival: str) -> Table:
        """Tabulate the items on which a policy loses most to a rival."""
        costs, rival_costs = np.array(self[policy].by_item), np.array(self[rival].by_item)
        excess = costs - rival_costs
        losses = int(np.count_nonzero(excess > 1e-9 * costs))
        title = f"{policy} costs more than {rival} on {losses:,} of {len(self.items):,} items"
        table = Table(title, ["item", "mean demand", policy, rival, "excess"])
        for item in np.argsort(-excess, kind="stable")[: min(losses, _LISTED_ITEMS)]:
            size = self.sizes[item]
            amounts = map(_amount, (costs[item], rival_costs[item], excess[item]))
            name = self.items[item][:_LONGEST_NAME]
            table.rows.append([name, "" if size is None else _amount(size), *amounts])
        return table

    def remarks(self) -> list[str]:
        """Say what was played, and what the intervals cover."""
        count, first = len(self.items), self.first_period + self.warmup
        played = (
            f"Backtest of {count:,} item(s) over periods {first:,} to "
            f"{first + self.periods - 1:,}. Costs are per item and period of known demand."
        )
        if not self.covers_periods:
            covered = (
                "The periods are too few to show how much they vary. So the intervals apply to "
                "other items like these in the same periods, and are too narrow for other periods."
            )
        else:
            items = "this item" if count == 1 else "other items like these"
            covered = (
                f"The intervals apply to {items} in other periods like these. They do not cover a "
                "lasting change in demand."
            )
        return [played, covered]


def _amount(value: float) -> str:
    """Write an amount to one decimal, or to two digits if it is below 1."""
    return f"{value:,.1f}" if value == 0 or abs(value) >= 1 else f"{value:.2g}"
