"""Scoring an agent over a suite."""

from collections.abc import Callable, Iterable
from typing import Any

import gymnasium as gym

from katinv_baselines.results.scores import Score
from katinv_baselines.results.suite_scores import SuiteScore
from katinv_baselines.scoring.single import score
from katinv_baselines.scoring.suites import entry_name
from katinv_baselines.scoring.suites import suite as named_suite
from katinv_gym import InputError, checks, make_problem
from katinv_gym.reporting import progress


def score_suite(
    factory: Callable[[Any, int], Any],
    suite: str | Iterable[tuple[str, str]] = "core",
    *,
    seeds: Iterable[int] = (0, 1, 2),
    name: str | None = None,
    **options: Any,
) -> SuiteScore:
    """Score `factory(env, seed)`, a policy trained with that seed, on each problem of a suite.

    `suite` is a name or (env, instance) pairs. `options` go to `score`, and every seed's policy
    meets the same demand.
    """
    entries = named_suite(suite) if isinstance(suite, str) else list(suite)
    seeds = list(dict.fromkeys(map(checks.seed, seeds)))
    if not seeds or not entries:
        raise InputError("a suite's score needs at least one problem and one seed")
    ids = [(make_problem(env, instance).env_id, instance) for env, instance in entries]
    scores: dict[str, dict[int, Score]] = {}
    with progress.task("Suite", len(ids) * len(seeds)) as advance:
        for env_id, instance in ids:
            by_seed = scores[entry_name(env_id, instance)] = {}
            for seed in seeds:
                policy = factory(gym.make(env_id, instance=instance), seed)
                if policy is None:
                    raise InputError(
                        f"the factory returned None for {entry_name(env_id, instance)}"
                    )
                by_seed[seed] = score(policy, make_problem(env_id, instance), **options)
                advance(1)
    return SuiteScore(name or str(getattr(factory, "__name__", "agent")), scores)
