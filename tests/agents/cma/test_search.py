import json
import shutil

import numpy as np
import pytest

from helpers import SAMPLES, problem, python
from katinv_agents import load_run, sweep, train
from katinv_agents.saved.recorder import RunRecorder
from katinv_baselines import make_baseline, score, suite
from katinv_baselines.catalogue import learned
from katinv_baselines.scoring import validation
from katinv_baselines.scoring.published import published_for
from katinv_gym import CompiledPolicy, InputError, env_ids, rollout, trace

SMALL = {"candidates": 8, "first_length": 20, "last_length": 40}
PERIODIC = problem("PeriodicLostSales", "poisson-p4-L1")


def quick(folder, own=PERIODIC, steps=300_000, **options):
    return train(own, folder, algo="cma", steps=steps, settings=SMALL, **options)


@pytest.mark.parametrize(
    ("own", "steps", "within"),
    [
        (problem("PeriodicLostSales", mean_demand=2.5, lead_time=3, lost_sale_cost=14), 1e7, 0.01),
        (problem("PeriodicLostSales", lead_time=2, continuous=True), 1e7, 0.01),
        (problem("RandomLeadTime", demand_rate=2, backlog_cost=4), 5e6, 0.03),
        (problem("Network", suppliers=[-1, 0], means=6), 5e6, 0.02),
    ],
    ids=["periodic", "continuous", "random", "serial"],
)
def test_it_learns_problems_that_are_in_no_suite(own, steps, within, tmp_path):
    agent = train(
        own, tmp_path, algo="cma", steps=steps, settings={"first_length": 40, "last_length": 100}
    )
    assert agent.run["curve"][0]["gap"] > 2 * within
    scored = score(agent, own, baselines=(), precision=0.02)
    assert scored.reference.kind == "proven optimum" and scored.gap < within


@pytest.mark.parametrize("env_id", env_ids())
def test_it_plays_every_env_inside_the_action_space(env_id, tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "reference_for", lambda own: None)  # Slow to tune.
    agent = quick(tmp_path, problem(env_id), 100_000)
    assert isinstance(agent, CompiledPolicy)
    actions, _ = agent.predict(trace(agent, env_id, 50).observations)
    assert all(action in agent.problem.action_space() for action in actions)


def test_a_seed_fixes_the_run_whatever_the_threads(tmp_path):
    cases = [(1, 1), (1, 2), (2, 1)]
    tables = [
        quick(tmp_path / str(case), seed=case[0], threads=case[1]).table.tolist() for case in cases
    ]
    assert tables[0] == tables[1] != tables[2]


def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    validate, seen = RunRecorder.validate, []

    def interrupted(self, steps, *more):
        validate(self, steps, *more)
        seen.append(steps)
        if len(seen) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(RunRecorder, "validate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path)
    run = quick(tmp_path, resume=True).run
    assert run["resumed_at"] == [seen[3]]
    assert [point["steps"] for point in run["curve"]] == seen == sorted(set(seen))


def test_it_needs_no_torch(tmp_path):
    code = """
import sys
from katinv_agents import train
print(train("PeriodicLostSales", sys.argv[1], algo="cma", steps=200_000).label)
print("torch" in sys.modules)
"""
    assert python(code, tmp_path).split() == ["cma", "False"]


def test_a_sweep(tmp_path):
    options = {"algos": "cma", "seeds": [0], "steps": 100_000, "precision": 0.1}
    result = sweep("PeriodicLostSales:poisson-p4-L1", tmp_path, **options)
    assert (result.trained, result.failed, list(result.scores)) == (1, {}, ["cma"])


def test_a_stored_run_of_format_2_opens_and_plays_as_it_did(tmp_path):
    agent = load_run(SAMPLES / "run-format-2")
    assert agent.run == json.loads((SAMPLES / "run-format-2" / "run.json").read_text())
    states = [agent.problem.encode_observation(on_hand) for on_hand in (0, 8, 20)]
    assert agent.predict(states)[0].tolist() == [8, 4, 0]
    folder = shutil.copytree(SAMPLES / "run-format-2", tmp_path / "run")
    (folder / "run.json").write_text(json.dumps(agent.run | {"network": {"units": 1}}))
    with pytest.raises(InputError, match="does not fit the weights"):
        load_run(folder)


def test_tensorboard_logs_hold_the_learning_curve(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    curve = quick(tmp_path / "run", tensorboard=tmp_path / "logs").run["curve"]
    events = EventAccumulator(str(tmp_path / "logs")).Reload().Scalars("validation/cost")
    assert [event.value for event in events] == pytest.approx([point["cost"] for point in curve])


def test_a_learned_baseline_is_the_reference_and_beats_the_published_cost():
    own = problem("RandomLeadTime", "uniform-r10-h1-b9")
    scored = score(None, own, baselines=["generalized-base-stock"], max_steps=2_000_000)
    assert (scored.reference.name, scored.reference.kind) == ("learned", "best known")
    assert scored["generalized-base-stock"].gap_low > 0.02
    assert scored["learned"].ci_low < min(one.cost for one in published_for(own))
    with pytest.raises(InputError, match="shipped only for instances"):
        make_baseline("learned", problem("RandomLeadTime", "uniform-r10-h1-b9", backlog_cost=8))


def test_every_learned_baseline_still_beats_a_classical_one():
    for env_id, by_instance in json.loads(learned.FILE.read_text()).items():
        for instance in by_instance:
            own = problem(env_id, instance)
            if env_id == "katinv/RandomLeadTime-v0":
                rival = make_baseline("base-stock", own)
                assert (
                    rollout(make_baseline("learned", own), own, 2000, lanes=16, warmup=500).cost
                    < rival.exact_cost
                )
            else:
                assert np.isfinite(rollout(make_baseline("learned", own), own, 100).cost)


def test_published_costs_are_shown_for_their_problems_only():
    assert all(len(published_for(problem(*entry))) == 3 for entry in suite("long-lead-times"))
    assert not published_for(problem("PeriodicLostSales", "poisson-p4-L10", holding_cost=2))
