"""How a score of Newsvendor is laid out."""

from katinv_gym.problems.newsvendor.core import NewsvendorCore


class NewsvendorWindow(NewsvendorCore):
    @property
    def scoring_window(self) -> tuple[int, int]:
        return 0, self.default_horizon

    @property
    def cost_scale(self) -> float:
        means, cvs = self.drawn_ranges
        return min(self.costs[:2]) * sum(means) * sum(cvs) / 4
