"""One folder of baselines a problem. Importing a `family` registers it."""

from katinv_baselines.problems.lost_sales import family as _lost_sales  # noqa: F401
from katinv_baselines.problems.multi_class import family as _multi_class  # noqa: F401
from katinv_baselines.problems.network import family as _network  # noqa: F401
from katinv_baselines.problems.newsvendor import family as _newsvendor  # noqa: F401
from katinv_baselines.problems.periodic_lost_sales import family as _periodic  # noqa: F401
from katinv_baselines.problems.random_lead_time import family as _random  # noqa: F401
from katinv_baselines.problems.unit_backlog import family as _unit_backlog  # noqa: F401
