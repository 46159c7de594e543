import csv
import dataclasses
import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from helpers import SAMPLES
from katinv_baselines import SuiteScore, compare, load_score, make_baseline, score_suite
from katinv_gym import InputError

ENTRIES = [("PeriodicLostSales", f"poisson-p{cost}-L1") for cost in (4, 9)]
OPTIONS = {"baselines": (), "precision": 0, "max_steps": 200_000}
HOSTILE = "=_a&b%c#{x}\\input $1^2~ é λ 模型"


def agent(level, name, entries=ENTRIES, seeds=(0, 1, 2)):
    def factory(env, seed):
        return make_baseline("base-stock", env, level=level + seed)

    return score_suite(factory, entries, seeds=seeds, name=name, **OPTIONS)


@pytest.fixture(scope="module")
def agents():
    return [agent(12, "low"), agent(18, HOSTILE)]


def test_the_figures_by_hand(agents):
    compared, name = compare(agents), "PeriodicLostSales:poisson-p4-L1"
    results = [one.own_results(name) for one in agents]
    gaps = [result.gap for result in results[0]]
    over_seeds = stats.t.ppf(0.975, 2) * stats.sem(gaps)
    simulated = np.mean([result.gap_high - result.gap for result in results[0]])
    found = compared.gap("low", name)
    assert (found.value, found.half_width) == pytest.approx(
        (np.mean(gaps), np.hypot(over_seeds, simulated))
    )
    ratios = [high.cost / low.cost - 1 for low, high in zip(*results, strict=True)]
    assert compared.differences[HOSTILE].by_problem[name].value == pytest.approx(np.mean(ratios))
    pooled = sorted(one.gap for own in agents[0].scores.values() for one in own.values())
    assert compared.interquartile_mean("low").value == pytest.approx(np.mean(pooled[1:5]))
    assert compared.profile("low", [-1, pooled[1], 9]) == pytest.approx([0, 1 / 3, 1])


def test_one_seed_still_has_the_simulations_error():
    compared = compare([agent(12, "one", seeds=[0])])
    assert compared.interquartile_mean("one").half_width > 0
    assert "that trained policy only" in compared.method()


def test_the_command_and_its_exports(agents, katinv, tmp_path):
    for number, one in enumerate(agents):
        one.save(f"{number}.json")
    exports = [f"--export=table.{ending}" for ending in ("md", "csv", "tex", "bib")]
    printed = katinv("compare", "0.json", "1.json", *exports, "--plot", "figure.pdf")
    assert "interquartile mean" in printed and "We scored each agent on 2 problems" in printed
    assert "@article{zipkin2008" in printed and "katircioglu" not in printed
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert {row["agent"] for row in rows} == {"low", "'" + HOSTILE}
    assert r"\_a\&b" in (tmp_path / "table.md").read_text()
    assert (tmp_path / "table.tex").read_text().isascii()
    assert "exists" in katinv.refusal("compare", "0.json", "--export", "table.md")
    assert katinv.json("compare", "0.json", "0.json")["agents"] == ["low (1)", "low (2)"]
    assert katinv.json("compare", "0.json", "--names", "mine")["agents"] == ["mine"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_alone_and_inside_a_paper(agents, tmp_path):
    compare(agents).save(tmp_path / "table.tex")
    body = r"\begin{table}\input{table}\end{table}"
    paper = r"\documentclass{article}\begin{document}" + body + r"\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in ("table", "paper"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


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
    assert load_score(path).to_dict() == json.loads(path.read_text())
    compared = compare([path, path])
    assert all(one.mean.value == 0 for one in compared.differences.values())
