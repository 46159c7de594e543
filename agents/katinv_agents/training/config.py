"""Checks and completes what defines a run: problem, algorithm, settings, seed and budget."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

from katinv_agents.saved.layers import MAX_WIDTH
from katinv_agents.sb3.requirements import ON_POLICY
from katinv_baselines import baseline_names
from katinv_baselines.scoring import reference_policy
from katinv_gym import InputError, Problem, checks
from katinv_gym.model import Training, network_of

ALGORITHMS = ("ppo", "a2c", "sac", "td3", "dqn", "cma")
_MAX_DEPTH = 8
_LEAST = {"batch_size": 2, "n_steps": 2, "units": 0, "candidates": 4}
_FRACTIONS = ("gamma", "gae_lambda", "tau", "exploration_fraction", "exploration_final_eps")


@cache
def _defaults() -> dict[str, Any]:
    """Return the learners' default settings, as settings.toml has them."""
    return tomllib.loads(resources.files(__package__).joinpath("settings.toml").read_text("utf-8"))


def _checked_setting(name: str, value: Any, default: Any) -> Any:
    """Return the value with its default's type, or refuse it if it is out of range."""
    if name == "net_arch":
        widths = checks.array(name, value, 1, MAX_WIDTH)
        if widths.ndim != 1 or len(widths) > _MAX_DEPTH:
            raise InputError(f"net_arch must list 1 to {_MAX_DEPTH} widths, got {value}")
        return [checks.integer(name, width) for width in widths]
    if name == "action_bias":
        return checks.array(name, value, -1.0, 1.0).ravel().tolist()
    if name == "activation":
        return checks.choice(name, value, ("tanh", "relu"))
    if isinstance(default, bool):
        return checks.flag(name, value)
    if isinstance(default, int):
        return checks.integer(
            name, value, _LEAST.get(name, 1), 10**12 if name == "steps" else 10**9
        )
    low = -10.0 if name.startswith("log_std") else 0.0
    return checks.number(name, value, low, 1.0 if name in _FRACTIONS else checks.LARGEST)


def _fitted_to_size(problem: Problem, settings: dict[str, Any], has_steps: bool) -> dict[str, Any]:
    """Check cma's settings, and return them with a default budget that suits the problem's size.

    The budget is scaled, in place, so that any problem takes about as long.
    """
    network = network_of(problem)
    if not has_steps:
        settings["steps"] = int(float(f"{settings['steps'] / network.work:.2g}"))
    if not settings["sigma"]:
        raise InputError("cma needs a sigma above 0")
    size = 8 * settings["candidates"] * network.size(settings["units"])
    checks.fits_in_memory("the candidates", 4 * size, "lower candidates or units")
    return settings


def _settings(problem: Problem, algo: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults, overridden by the problem's tuned settings and then the user's."""
    shared = "" if algo == "cma" else "sb3"
    settings = _defaults().get(shared, {}) | _defaults()[algo]
    tuned = problem.tuned_settings if isinstance(problem, Training) else {}
    for name, value in {**tuned.get(shared, {}), **tuned.get(algo, {}), **given}.items():
        default = settings[checks.choice(f"{algo} setting", name, settings)]
        settings[name] = _checked_setting(name, value, default)
    if algo == "cma":
        return _fitted_to_size(problem, settings, "steps" in given)
    if settings["n_envs"] % settings.get("twins", 1):
        raise InputError(f"n_envs must be a multiple of twins, which is {settings['twins']}")
    kept = settings.get("buffer_size") or settings["n_envs"] * settings["n_steps"]
    width = 2 * problem.observation_size + problem.action_size + 8
    checks.fits_in_memory("the training buffer", 4 * kept * width, "lower n_envs or the buffer")
    return settings


def unsuited_reason(problem: Problem, algo: str) -> str:
    """Return why the algorithm cannot learn this problem, or "" if it can."""
    if algo == "dqn" and not problem.action_counts:
        return "dqn needs discrete actions, and this problem's are continuous"
    if algo in ("dqn", "sac", "td3") and problem.action_counts and problem.action_shape:
        return f"{algo} cannot learn this problem's MultiDiscrete actions: use ppo, a2c or cma"
    if algo in ("sac", "td3") and problem.action_counts:
        mend = "set continuous=true" if "continuous" in problem.params else "use ppo, a2c or cma"
        return f"{algo} needs continuous actions: {mend}"
    return ""


def make_config(
    problem: Problem,
    algo: str,
    steps: int | None,
    seed: int,
    warm_start: str | None,
    settings: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """Check `train`'s arguments, and return them as a run's record has them, defaults included."""
    algo = checks.choice("algorithm", algo, ALGORITHMS)
    if problem.key is None:
        raise InputError("a run can record only distributions that scipy.stats has by name")
    if reason := unsuited_reason(problem, algo):
        raise InputError(reason)
    if warm_start is not None:
        checks.choice("baseline", warm_start, [*baseline_names(problem), "reference"])
        if warm_start == "reference":
            warm_start = reference_policy(problem)
        if algo not in ON_POLICY:
            raise InputError(f"a warm start is for {' and '.join(ON_POLICY)}, not {algo}")
    chosen = _settings(problem, algo, settings or {})
    usual_steps = chosen.pop("steps")
    return {
        "env": problem.env_id,
        "params": problem.params,
        "algo": algo,
        "settings": chosen,
        "seed": checks.integer("seed", seed, 0, 2**32 - 1),
        "steps": checks.integer("steps", usual_steps if steps is None else steps, 1),
        "warm_start": warm_start,
    }
