"""Functions that check what a user gives, and return one picture each."""

import os
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from katinv_agents import load_run, load_shipped
from katinv_agents.saved import RECORD
from katinv_baselines import Comparison, Score, SuiteScore, load_score, make_baseline
from katinv_cli.plots.comparison import comparison
from katinv_cli.plots.curves import curves
from katinv_cli.plots.decisions import decisions
from katinv_cli.plots.episode import episode
from katinv_cli.plots.gaps import gaps
from katinv_gym import InputError, Trace, checks, trace
from katinv_gym.model import EnvLike
from katinv_gym.simulation import PolicyLike
from katinv_gym.storage import files

Policies = PolicyLike | str | Mapping[str, PolicyLike | str]

_MOST_POLICIES, _MOST_STEPS = 4, 10_000


def _by_name(policies: Policies, env: EnvLike) -> dict[str, PolicyLike]:
    """Return the policies by their names in a legend, with names of baselines made into them."""
    if isinstance(policies, str):
        policies = {policies: policies}
    elif not isinstance(policies, Mapping):
        policies = {str(getattr(policies, "name", "policy")): policies}
    if not 1 <= len(policies) <= _MOST_POLICIES:
        raise InputError(f"a picture holds at most {_MOST_POLICIES} policies, and at least one")

    def made(policy: PolicyLike | str) -> PolicyLike:
        if not isinstance(policy, str):
            return policy
        return load_shipped(env) if policy == "shipped" else make_baseline(policy, env)

    return {str(name): made(policy) for name, policy in policies.items()}


def traces(policies: Policies, env: EnvLike, steps: int, seed: int) -> dict[str, Trace]:
    """Play each policy for one episode on the same demand, and return the steps by its name."""
    steps = checks.integer("steps", steps, 1, _MOST_STEPS)
    named = _by_name(policies, env)
    return {name: trace(policy, env, steps, seed=seed) for name, policy in named.items()}


def plot_episode(policies: Policies, env: EnvLike, steps: int = 40, *, seed: int = 0) -> Figure:
    """Draw the stock and orders of up to four policies, on the demand of `env.reset(seed=seed)`.

    `policies` is a policy, a baseline's name, "shipped", or a dict of these by name.

    Example:
        plot_episode({"mine": agent, "myopic": "myopic"}, env).savefig("episode.pdf")
    """
    return episode(traces(policies, env, steps, seed))


def plot_policy(policies: Policies, env: EnvLike, *, seed: int = 0) -> Figure:
    """Draw what up to four policies decide in the states that they visit.

    `policies` is a policy, a baseline's name, "shipped", or a dict of these by name.
    """
    return decisions(_by_name(policies, env), env, seed)


def plot_gaps(scored: Score | SuiteScore | files.PathLike, against: str | None = None) -> Figure:
    """Draw the gaps of a score, a suite's score or the JSON file of one, with their intervals.

    `against` names a policy to measure from in place of the reference.
    """
    loaded = load_score(scored) if isinstance(scored, str | os.PathLike) else scored
    if not isinstance(loaded, Score | SuiteScore):
        raise InputError("plot_gaps takes what score or score_suite returns, or its JSON file")
    return gaps(loaded, against)


def plot_curves(*folders: files.PathLike) -> Figure:
    """Draw the learning curves of all the training runs in or below these folders."""
    if not folders:
        raise InputError("plot_curves needs the folder of a run or of a sweep")
    runs = []
    for folder in map(Path, folders):
        runs += sorted(record.parent for record in folder.rglob(RECORD)) or [folder]
    return curves([load_run(run).run for run in runs])


def plot_comparison(compared: Comparison) -> Figure:
    """Draw the performance profiles, interquartile means and differences of `compare`'s result."""
    if not isinstance(compared, Comparison):
        raise InputError("plot_comparison takes what compare returns")
    return comparison(compared)
