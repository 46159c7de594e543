"""Newsvendor, put together from its core and its optional parts."""

from katinv_gym.problems.newsvendor.fitting import NewsvendorFit
from katinv_gym.problems.newsvendor.pictures import NewsvendorViews
from katinv_gym.problems.newsvendor.planning import NewsvendorPlanning
from katinv_gym.problems.newsvendor.scoring import NewsvendorWindow
from katinv_gym.problems.newsvendor.service import NewsvendorTargets
from katinv_gym.problems.newsvendor.training import NewsvendorTraining


class Newsvendor(
    NewsvendorFit,
    NewsvendorWindow,
    NewsvendorTargets,
    NewsvendorViews,
    NewsvendorPlanning,
    NewsvendorTraining,
):
    """A stock level from a small sample of demand (Katircioglu 1996, chapter 1).

    Description: each episode hides a mean, uniform on `mean_range`, and a coefficient of
        variation, uniform on `cv_range` (gamma demand has that of its `shape`). Each step, the
        level meets the demand of the next `lead_time` days, which then join the sample. Normal
        demand is not clipped, and no stock carries over.
    Actions: the stock level y.
    Observations: the last `sample_size` daily demands, oldest first.
    Rewards: minus the cost (1.1) at the demand that came.
    Start: a sample drawn with the episode's hidden parameters.
    Episode end: truncation after `horizon` steps.
    Arguments: `demand`, `shape` (r), `sample_size` (n), `lead_time` (L), `holding_cost` (h),
        `shortage_cost` (p, or π), `objective`, `service_level` (α), `mean_range`, `cv_range`,
        `test_mean_range`, `test_cv_range`, and `cost_form`: "base-stock"; "newsboy" with `price`,
        `unit_cost` and `salvage`; or "qr" with `lot_size` (Q), `annual_demand` (λ) and
        `fixed_cost` (K).
    """
