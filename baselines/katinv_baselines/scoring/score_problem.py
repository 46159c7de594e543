"""Scoring: policies and baselines on common demand, until the intervals are narrow enough."""

from collections.abc import Iterable, Mapping
from typing import Any

from katinv_baselines.catalogue.baseline import Baseline
from katinv_baselines.catalogue.registry import baselines_of, make_baseline, usual_baselines
from katinv_baselines.results.scores import BACKTEST_FORMAT, PLAIN_FORMAT, Score
from katinv_baselines.scoring import recorded
from katinv_baselines.scoring.audit import audit
from katinv_baselines.scoring.backtests import PanelSummary
from katinv_baselines.scoring.published import published_for
from katinv_baselines.scoring.references import reference_for
from katinv_baselines.scoring.replications import Replications
from katinv_baselines.scoring.rounds import Rounds, lane_budget
from katinv_baselines.scoring.summary import Summary
from katinv_gym import InputError, Problem, Rollout, checks
from katinv_gym.model import EnvLike, problem_of
from katinv_gym.reporting import versions
from katinv_gym.simulation import (
    Backtesting,
    BatchPolicy,
    Player,
    PolicyLike,
    default_threads,
    player_of,
)

PolicyOrName = PolicyLike | str

# Baselines that search for a root at every step, and take some 50 times as long as the others.
_SLOW = {"katinv/LostSales-v0": ("myopic", "stockout-threshold")}


def score(
    policy: PolicyOrName | Mapping[Any, PolicyOrName] | None,
    env: EnvLike,
    *,
    seed: int = 0,
    precision: float = 0.005,
    max_steps: int | None = None,
    tolerance: float | None = None,
    baselines: Iterable[str] | None = None,
    threads: int | None = None,
) -> Score:
    """Score a policy beside the env's baselines, on common demand.

    On a panel of many items, such as Retail's, the score is a backtest over the test periods.

    Args:
        policy: an object with `predict`, a function of one observation, a baseline's name, a dict
            of these by name, or None for the baselines alone.
        env: the env, whose problem is played in fresh copies. It is left as it was. Policies
            are played through its wrappers, and baselines that are given by name are not.
        seed: picks the demand, which neither training nor tuning ever meets.
        precision: stop when every cost's 95% interval is within this share of the cost.
        max_steps: or stop at this many steps a policy, warm-up included. The default is 20
            million, or 1 million if a policy takes one observation at a time.
        tolerance: how far a service rate may be from its target and still meet it. The default is
            5% of what the target allows, and at most half a point.
        baselines: the baselines to show. The default is all; the reference is always there.
        threads: for compiled policies. It does not change the result.

    Example:
        scored = score("base-stock", gym.make("katinv/LostSales-v0"))
        scored.cost, scored.gap
    """
    problem = problem_of(env)
    seed = checks.seed(seed)
    precision = checks.number("precision", precision, 0.0, 1.0)
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance)
    threads = default_threads() if threads is None else checks.integer("threads", threads, 1, 1024)
    asked = _by_name(policy, env, problem)
    # A list, so that every bad policy is refused before any work.
    batched = all([player.is_quick(problem) for player in asked.values()])  # noqa: C419
    replayed = problem.recorded_demand is not None
    most_lanes = 1 if replayed else lane_budget(problem, max_steps, batched)

    shown, notes = _baselines(problem, baselines)
    reference = reference_for(problem)
    if reference:
        for name in filter(None, (reference.carrier, reference.attainable)):
            shown.setdefault(name, make_baseline(name, problem))
        if reference.note:
            notes.append(reference.note.removesuffix(".") + ".")
    elif not asked:
        raise InputError(
            " ".join([*notes, f"{problem.env_id} has no baselines: give a policy to score"])
        )
    for name, player in asked.items():
        one, same_problem = player.policy, _is_own_baseline(player, problem)
        if name in shown and not (same_problem and one.params == shown[name].params):
            raise InputError(f"the name {name!r} is a baseline's: give your policy another")
        if same_problem:
            shown[name] = one

    def summarise(runs: Mapping[str, Rollout]) -> Summary:
        return Summary(problem, reference, runs, shown, tolerance)

    policies = asked | {name: Player(one) for name, one in shown.items()}
    for name, player in policies.items():
        caveat = player.policy.caveat_on(problem) if isinstance(player.policy, BatchPolicy) else ""
        notes += [f"{name}: {note}." for note in (caveat, *player.notes) if note]
    summary: Summary | PanelSummary
    backtest = None
    if isinstance(problem, Backtesting):
        summary = PanelSummary(problem, reference, policies, shown, seed)
        backtest, stopped_by = summary.backtest, "data"
        warmup, steps = backtest.warmup, summary.steps
        notes += summary.notes()
    elif replayed:
        warmup, steps = recorded.window(problem)
        summary = summarise(recorded.in_batches(policies, problem, warmup, steps))
        stopped_by = "data"
        notes += recorded.notes(problem)
    else:
        each = {name: Replications(one, problem, seed, threads) for name, one in policies.items()}
        slow = _SLOW.get(problem.env_id, ())
        controls = [name for name in shown if name not in slow]
        # The gap of a policy that was asked for keeps its full precision.
        in_full = [*asked, reference.carrier] if asked and reference else []
        shortened = [name for name in shown if name in slow and name not in in_full]
        rounds = Rounds(each, problem, summarise, shortened, controls)
        summary, stopped_by = rounds.until(precision, most_lanes)
        warmup, length = problem.scoring_window
        steps = rounds.lanes * length
        notes += rounds.notes() + audit(summary)
    return Score(
        env=problem.env_id,
        params=problem.params,
        seed=seed,
        versions=versions(),
        reference=summary.reference_result,
        gap_unit=summary.gap_unit,
        policy=next(iter(asked), reference.carrier if reference else ""),
        results=summary.results,
        steps=steps,
        warmup=warmup,
        replications=summary.replications,
        precision=precision,
        stopped_by=stopped_by,
        notes=list(dict.fromkeys(notes)),
        pooled_against=reference.attainable if reference else None,
        published=published_for(problem),
        format=BACKTEST_FORMAT if backtest else PLAIN_FORMAT,
        backtest=backtest,
    )


def _is_own_baseline(player: Player, problem: Problem) -> bool:
    """Return whether this is a baseline of this very problem, with no wrappers."""
    same = isinstance(player.policy, Baseline) and player.policy.problem.same_as(problem)
    return same and not player.stack


def _by_name(
    policy: PolicyOrName | Mapping[Any, PolicyOrName] | None, env: EnvLike, problem: Problem
) -> dict[str, Player]:
    """Return the policies that were asked for, by the names that the score gives them."""

    def made(one: PolicyOrName) -> Player:
        if isinstance(one, str):
            return Player(make_baseline(one, problem))
        return player_of(one, env, problem)

    if policy is None or isinstance(policy, Mapping):
        return {str(name): made(one) for name, one in (policy or {}).items()}
    player = made(policy)
    if isinstance(player.policy, Baseline):
        name = player.policy.name
        usual = _is_own_baseline(player, problem) and not player.policy.is_fixed
        return {name if usual else f"{name} (given)": player}
    name = getattr(policy, "__name__", type(policy).__name__)
    return {f"{name} (given)" if name in baselines_of(problem).makers else name: player}


def _baselines(
    problem: Problem, names: Iterable[str] | None
) -> tuple[dict[str, Baseline], list[str]]:
    """Return the baselines to show, and a note for each that is left out."""
    if names is not None:
        names = [names] if isinstance(names, str) else names
        return {name: make_baseline(name, problem) for name in names}, []
    made, left_out = usual_baselines(problem)
    return made, [f"{name} is left out: {reason}." for name, reason in left_out.items() if reason]
