"""One folder a problem, and one line here that registers it."""

from katinv_gym._core.problem import Problem
from katinv_gym._problems.lost_sales.problem import LostSales
from katinv_gym._problems.multi_class.problem import MultiClass
from katinv_gym._problems.newsvendor.problem import Newsvendor
from katinv_gym._problems.periodic_lost_sales.problem import PeriodicLostSales
from katinv_gym._problems.unit_backlog.problem import UnitBacklog

PROBLEMS: tuple[type[Problem], ...] = (
    Newsvendor,
    MultiClass,
    UnitBacklog,
    LostSales,
    PeriodicLostSales,
)
