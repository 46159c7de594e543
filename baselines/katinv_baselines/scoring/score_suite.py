"""Scoring an agent over a suite."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym

from katinv_baselines.results.suite_scores import SuiteScore
from katinv_baselines.scoring.score_problem import score
from katinv_baselines.scoring.suites import entry_name
from katinv_baselines.scoring.suites import suite as named_suite
from katinv_gym import InputError, checks, make_problem
from katinv_gym.reporting import progress


def score_suite(
    factory: Any,
    suite: str | Iterable[tuple[str, str]] = "core",
    *,
    seeds: Iterable[int] = (0, 1, 2),
    name: str | None = None,
    **options: Any,
) -> Any:
    """Score `factory(env, seed)`, a policy trained with that seed, on each problem of a suite.

    `suite` is a name or (env, instance) pairs. `options` go to `score`, and every seed's policy
    meets the same demand. It returns a `SuiteScore`. A dict of factories gives a dict of them, by
    the same names; those are scored together, so that `versus` pairs them most closely.
    """
    entries = named_suite(suite) if isinstance(suite, str) else list(suite)
    seeds = list(dict.fromkeys(map(checks.seed, seeds)))
    if not seeds or not entries:
        raise InputError("a suite's score needs at least one problem and one seed")
    several = isinstance(factory, Mapping)
    factories = factory if several else {name or getattr(factory, "__name__", "agent"): factory}
    results = {str(agent): SuiteScore(str(agent), {}) for agent in factories}
    ids = [(make_problem(env, instance).env_id, instance) for env, instance in entries]
    with progress.task("Suite", len(ids) * len(seeds)) as advance:
        for (env_id, instance), seed in itertools.product(ids, seeds):
            problem, policies = entry_name(env_id, instance), {}
            for agent, make in factories.items():
                policies[str(agent)] = make(gym.make(env_id, instance=instance), seed)
                if policies[str(agent)] is None:
                    raise InputError(f"the factory returned None for {problem}")
            asked = policies if several else next(iter(policies.values()))
            scored = score(asked, make_problem(env_id, instance), **options)
            for agent, result in results.items():
                own = dataclasses.replace(scored, policy=agent) if several else scored
                result.scores.setdefault(problem, {})[seed] = own
            advance(1)
    return results if several else next(iter(results.values()))
