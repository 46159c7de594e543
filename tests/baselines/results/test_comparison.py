import csv
import dataclasses
import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from helpers import SAMPLES
from katinv_baselines import SuiteScore, compare, load_score, make_baseline, score_suite
from katinv_baselines.results import seeds
from katinv_baselines.results.statistics import around
from katinv_gym import InputError

ENTRIES = [("PeriodicLostSales", f"poisson-p{cost}-L1") for cost in (4, 9)]
OPTIONS = {"baselines": (), "precision": 0, "max_steps": 200_000}
HOSTILE = "=_a&b%c#{x}\\input $1^2~ é λ 模型"


def agent(level, name, entries=ENTRIES, trained=(0, 1, 2)):
    def factory(env, seed):
        return make_baseline("base-stock", env, level=level + seed)

    return score_suite(factory, entries, seeds=trained, name=name, **OPTIONS)


def made_up(gaps_by_problem, **fields):
    """Return an agent with these gaps to an optimum, by problem and seed."""
    sample = load_score(SAMPLES / "suite-format-1.json").scores["UnitBacklog:cv0.2-L5-p0.7-K0"][0]
    best = dataclasses.replace(sample.result, policy="optimal", params={})

    def scored(gap):
        paired = around(gap, 1e-4)
        ends = dict(zip(("gap", "gap_low", "gap_high"), paired, strict=True))
        mine = dataclasses.replace(best, policy="mine", params=None, versus={"optimal": paired})
        mine = dataclasses.replace(mine, **ends, **fields)
        return dataclasses.replace(sample, policy="mine", results=[best, mine], seed=gap)

    scores = {name: dict(enumerate(map(scored, gaps))) for name, gaps in gaps_by_problem.items()}
    return SuiteScore("mine", scores)


def three_agents():
    """Return three agents on ten problems, with the longest names and remarks."""
    names = [f"RandomLeadTime:exponential-r10-h1-b{k}" for k in range(60, 70)]
    return {
        agent: made_up(dict.fromkeys(names, (-0.01, gap, 0.0)), drifting=gap > 1)
        for agent, gap in (("ppo-warm", 0.1), ("my_agents:make", 0.2), ("sac", 4.5))
    }


@pytest.fixture(scope="module")
def agents():
    return [agent(12, "low"), agent(18, HOSTILE)]


def test_the_figures_by_hand(agents):
    compared, name = compare(agents), "PeriodicLostSales:poisson-p4-L1"
    results = [one.own_results(name) for one in agents]
    gaps = [result.gap for result in results[0]]
    over_seeds = 2.25 * stats.t.ppf(0.975, 2) * stats.sem(gaps)
    simulated = np.mean([result.gap_high - result.gap for result in results[0]])
    found = compared.gap("low", name)
    assert (found.value, found.half_width) == pytest.approx(
        (np.mean(gaps), np.hypot(over_seeds, simulated))
    )
    low, high = (np.mean([result.cost for result in some]) for some in results)
    assert compared.differences[HOSTILE].by_problem[name].value == pytest.approx(high / low - 1)
    assert compared.mean("low") == agents[0].mean
    assert compared.interquartile_mean("low") == agents[0].interquartile_mean
    pooled = sorted(one.gap for own in agents[0].scores.values() for one in own.values())
    assert compared.interquartile_mean("low").value == pytest.approx(np.mean(pooled[1:5]))
    assert compared.profile("low", [-1, pooled[1], 9]) == pytest.approx([0, 1 / 3, 1])


def test_one_seed_still_has_the_simulations_error():
    compared = compare([agent(12, "one", trained=[0])])
    assert compared.interquartile_mean("one").half_width > 0
    assert "that one trained policy" in compared.method()


@pytest.mark.slow
def test_the_command_and_its_exports(agents, katinv, tmp_path):
    for number, one in enumerate(agents):
        one.save(f"{number}.json")
    exports = [f"--export=table.{ending}" for ending in ("md", "csv", "tex", "bib")]
    printed = katinv("compare", "0.json", "1.json", *exports, "--plot", "figure.pdf")
    assert "interquartile mean" in printed and "We scored each agent on 2 problems" in printed
    assert "@article{zipkin2008" in printed and "katircioglu" not in printed
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8").splitlines()))
    assert {row["agent"] for row in rows} == {"low", "'" + HOSTILE}
    assert r"\_a\&b" in (tmp_path / "table.md").read_text("utf-8")
    assert (tmp_path / "table.tex").read_text("utf-8").isascii()
    assert "exists" in katinv.refusal("compare", "0.json", "--export", "table.md")
    assert katinv.json("compare", "0.json", "0.json")["agents"] == ["low (1)", "low (2)"]
    assert katinv.json("compare", "0.json", "--names", "mine")["agents"] == ["mine"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_alone_and_inside_a_paper(agents, tmp_path):
    compare(three_agents()).save(tmp_path / "wide.tex")
    compare(agents).save(tmp_path / "table.tex")
    body = r"\begin{table}\input{table}\end{table}\input{wide}"
    paper = r"\documentclass{article}\begin{document}" + body + r"\end{document}"
    (tmp_path / "paper.tex").write_text(paper, "utf-8")
    for name in ("wide", "paper"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
        assert name == "paper" or ("(1 page" in done.stdout and "Overfull" not in done.stdout)


def changed(one, **fields):
    scores = {
        name: {seed: dataclasses.replace(own, **fields) for seed, own in by_seed.items()}
        for name, by_seed in one.scores.items()
    }
    return SuiteScore("changed", scores)


def test_results_of_different_problems_are_refused_by_name(agents):
    with pytest.raises(
        InputError, match="low has a score of PeriodicLostSales:poisson-p9-L1, and few has none"
    ):
        compare([agents[0], agent(12, "few", ENTRIES[:1], [0])])
    with pytest.raises(
        InputError, match=r"poisson-p4-L1 is not the same problem .* lead_time differs"
    ):
        compare([agents[0], changed(agents[0], params={"lead_time": 2})])
    with pytest.raises(InputError, match="not a score over a suite"):
        compare([SAMPLES / "score-format-1.json"])
    with pytest.raises(InputError, match="low has no score of LostSales:L14-p25"):
        compare(agents, ["LostSales:L14-p25"])


def test_different_references_give_way_to_a_shared_baseline(agents):
    reference = next(iter(agents[0].scores.values()))[0].reference
    older = changed(agents[0], reference=dataclasses.replace(reference, name="another"))
    compared = compare([older, agents[0]])
    assert compared.table().rows[0][1] == "optimal"
    assert compared.mean("changed").value == pytest.approx(agents[0].mean.value)


@pytest.mark.parametrize("number", [1, 2])
def test_stored_suites_of_every_format_compare(number):
    path = SAMPLES / f"suite-format-{number}.json"
    assert load_score(path).to_dict() == json.loads(path.read_text("utf-8"))
    compared = compare([path, path])
    assert all(one.mean.value == 0 for one in compared.differences.values())


@pytest.mark.parametrize(("delay", "is_paired"), [(5.079706922443401, True), (5.08, False)])
def test_a_baseline_is_shared_although_another_machine_rounded_its_parameters(delay, is_paired):
    def with_delay(gap, delay):
        scored = made_up({"one": [gap]}).scores["one"][0]
        best = dataclasses.replace(scored["optimal"], params={"plans": [{"delay": delay}]})
        scored = dataclasses.replace(scored, results=[best, scored["mine"]])
        return SuiteScore("mine", {"one": {0: scored}})

    found = with_delay(0.02, 5.0797069224434015).versus(with_delay(0.01, delay)).by_problem["one"]
    assert (found.half_width < 3e-4) == is_paired


def test_no_seed_counts_twice():
    first, second = made_up({"a": [0.0, 0.1, 0.5]}), made_up({"a": [0.6, 1.2]})
    assert second.versus(first).mean.value == pytest.approx(1.9 / 1.2 - 1)
    assert first.versus(second).mean.value == pytest.approx(1.2 / 1.9 - 1)


def test_problems_weigh_alike_whatever_their_numbers_of_seeds():
    uneven = made_up({"a": [0.1] * 7, "b": [0.3]})
    assert (uneven.mean.value, uneven.interquartile_mean.value) == pytest.approx((0.2, 0.2))


def test_the_seeds_part_of_a_difference_grows_with_the_ratio():
    noisy, dear = made_up({"a": [0.0, 0.1, 0.2]}), made_up({"a": [2.3] * 3})
    half = seeds.multiplier(2) * stats.sem([0.0, 0.1, 0.2])
    assert dear.versus(noisy).mean.half_width == pytest.approx(3 * half / 1.1, rel=1e-3)


@given(st.lists(st.floats(-0.5, 5), min_size=12, max_size=12), st.sampled_from([1, 2, 3, 4]))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_the_interquartile_mean_is_the_trimmed_mean(gaps, problems):
    by_problem = [[around(gap, 0.01) for gap in row] for row in np.reshape(gaps, (problems, -1))]
    found = seeds.interquartile_mean(by_problem)
    assert found.low < found.value == pytest.approx(stats.trim_mean(gaps, 0.25), abs=1e-12)


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("problems", [1, 3])
def test_intervals_cover_when_a_skewed_noise_is_shared_by_all_problems(count, problems):
    draws = np.random.default_rng(0).exponential(size=(1000, count))
    found = [seeds.mean_over_seeds([[around(x, 0) for x in row]] * problems) for row in draws]
    assert np.mean([one.low <= 1 <= one.high for one in found]) >= 0.93  # Student's covers 0.88.


def test_a_difference_says_who_missed_a_target():
    entries = [("MultiClass", "moderate-N2-L2")]
    factories = {
        "full": lambda env, seed: make_baseline("heuristic", env, level=10**5),
        "empty": lambda env, seed: make_baseline("heuristic", env, level=0),
    }
    compared = compare(score_suite(factories, entries, seeds=[0], **OPTIONS))
    assert compared.differences["empty"].remarks == {"MultiClass:moderate-N2-L2": "empty: missed"}
    assert compared.table().rows[0][-1].endswith("(empty: missed)")
    assert compared.to_dict()["figures"][-1]["remark"] == "empty: missed"


def test_means_say_which_references_they_mix(tmp_path):
    scored = load_score(SAMPLES / "suite-format-2.json")
    mix = "the best rule that sees one sample at a time (1 problem) and a proven optimum"
    for one in (scored, compare(scored)):
        assert mix in str(one) and mix in one._repr_html_()
        assert "bayes (best one-sample rule)" in str(one)
        for ending in ("md", "tex"):
            one.save(tmp_path / f"table.{ending}", overwrite=True)
            assert mix in (tmp_path / f"table.{ending}").read_text("utf-8")


def test_latex_has_minus_signs_in_numbers_and_hyphens_in_names(tmp_path):
    compare(made_up({"shang-song-1": [-0.25]})).save(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text("utf-8")
    assert "$-$25.00" in text and "shang-song-1" in text


def test_frames_and_short_forms(agents):
    compared, scored = compare(agents), agents[1].scores[agents[1].pooled[0]][0]
    assert list(scored.to_frame().cost) == [result.cost for result in scored]
    assert list(scored.result.to_frame().gap) == [scored.gap]
    assert agents[0].to_frame().gap.mean() == pytest.approx(agents[0].mean.value)
    assert compared.to_frame().value.iloc[-1] == compared.differences[HOSTILE].mean.value
    assert all(len(repr(one)) < 150 for one in (compared, scored, scored.result, agents[1]))
