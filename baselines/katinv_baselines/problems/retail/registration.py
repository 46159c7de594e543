"""The baselines and the reference of Retail."""

from katinv_baselines.catalogue.baseline import FITTED, Reference
from katinv_baselines.catalogue.registry import register_baselines, usual_baselines
from katinv_baselines.problems.retail import learned, policies
from katinv_baselines.problems.retail.tuning import cheapest
from katinv_gym.problems.retail import Retail


def cheapest_before_the_test(problem: Retail) -> Reference:
    """Return the baseline that costs least on the panel's earlier periods."""
    baselines, _ = usual_baselines(problem)
    name = cheapest(list(baselines.values()), problem).name
    return Reference(name, FITTED, name)


register_baselines(
    Retail.env_id,
    {
        "weeks-of-cover": policies.weeks_of_cover,
        "plug-in": policies.plug_in,
        "biased": policies.biased,
        "projected": policies.projected,
        "learned": learned.learned,
    },
    reference=cheapest_before_the_test,
)
