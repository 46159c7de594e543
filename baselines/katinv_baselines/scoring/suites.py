"""Named lists of problems, as data."""

from katinv_gym import checks, env_ids
from katinv_gym.model import problem_type, short_name

_SUITES = {
    "core": [
        ("Newsvendor", "normal-n5-M0.95"),
        ("Newsvendor", "gamma3-n5-M0.99"),
        ("MultiClass", "moderate-N2-L2"),
        ("MultiClass", "high-N5-L6"),
        ("UnitBacklog", "cv0.2-L25-p0.7-K0"),
        ("UnitBacklog", "cv0.1-L25-p0.5-K10"),
        ("LostSales", "L14-p200"),
        ("LostSales", "L30-p100"),
        ("LostSales", "L120-p200"),
        ("PeriodicLostSales", "poisson-p9-L4"),
    ],
    "smoke": [
        ("Newsvendor", "service-n5-a0.95"),
        ("MultiClass", "cost-N2-L0"),
        ("UnitBacklog", "cv0.2-L5-p0.7-K0"),
        ("LostSales", "L14-p25"),
        ("PeriodicLostSales", "poisson-p4-L1"),
    ],
    "thesis": [(env, name) for env in env_ids() for name in problem_type(env).thesis_names],
}
SUITE_NAMES = tuple(_SUITES)


def suite(name: str) -> list[tuple[str, str]]:
    """The env id and instance of each problem in "core", "smoke" or "thesis"."""
    entries = _SUITES[checks.choice("suite", name, _SUITES)]
    return [(problem_type(env).env_id, instance) for env, instance in entries]


def entry_name(env_id: str, instance: str | None) -> str:
    return f"{short_name(env_id)}:{'default' if instance is None else instance}"
