import math
import re
import shutil
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from katinv_cli.reproduce import chapter_3, chapter_4, comparison, corrections


@pytest.mark.parametrize(
    ("table", "matching", "misprints"),
    [
        ("1.1", 20, 4),
        ("1.2", 29, 1),
        ("1.3", 96, 12),
        ("1.4", 32, 0),
        ("2.1", 68, 0),
        ("3.1", 145, 2),
    ],
)
def test_the_table_has_no_mismatch(katinv, table, matching, misprints):
    cells = katinv.json("reproduce", table)["cells"]
    assert cells == {
        "matching": matching,
        "known misprint": misprints,
        "not reproduced": 21 * (table == "3.1"),
        "mismatch": 0,
    }


def test_a_wrong_printed_value_fails(katinv, tmp_path, monkeypatch):
    copy = shutil.copytree(comparison.PRINTED, tmp_path / "printed")
    table = copy / "table_1_1.csv"
    table.write_text(table.read_text().replace("1.417", "1.420"))
    monkeypatch.setattr(comparison, "PRINTED", copy)
    status, out, _ = katinv.run("reproduce", "1.1")
    assert status == 1 and "1.417 (1.420) MISMATCH" in out


def test_a_wrong_value_of_ours_fails_even_where_the_print_is_wrong_too(katinv, monkeypatch):
    from katinv_cli.reproduce import chapter_1

    usual = chapter_1._policies

    def slightly_off(instance):
        plug_in, biased = usual(instance)
        biased.params["bias"] += 0.003
        return plug_in, biased

    monkeypatch.setattr(chapter_1, "_policies", slightly_off)
    status, out, _ = katinv.run("reproduce", "1.1")
    assert status == 1 and "0 matching, 0 known misprint, 0 not reproduced, 24 mismatch" in out


@pytest.mark.slow
def test_a_chapter_draws_its_studies(katinv):
    figures = katinv.json("reproduce", "2")["figures"]
    assert figures == [f"reproduction/figure-2.{k}.png" for k in (1, 2, 3, 4)]
    assert all(Path(name).stat().st_size > 10_000 for name in figures)
    assert "exists" in katinv.refusal("reproduce", "2", "--out", "reproduction")


def spoilt_cells(monkeypatch, table):
    """Each cell again, with our value moved past its tolerance and past what its excuse allows."""
    chapter, spoilt = import_module(f"katinv_cli.reproduce.chapter_{table[0]}"), []

    def compare_twice(column, ours, printed, tolerance=0.0, excuse=None):
        shift = 2.01 * tolerance or (-3 if column == "Q_UB" else 3)
        spoilt.append(comparison.compare(column, ours + shift, printed, tolerance, excuse))
        return comparison.compare(column, ours, printed, tolerance, excuse)

    monkeypatch.setattr(chapter, "compare", compare_twice)
    cells = [cell for row in chapter.TABLES[table]().rows for cell in row.cells]
    return cells, spoilt


@pytest.mark.parametrize("table", ["1.1", "1.2", "1.3", "1.4", "2.1", "3.1", "4.1", "4.2"])
def test_every_column_can_fail(monkeypatch, table):
    if table.startswith("4"):  # The shortest lead time has every column, and is quick.
        rows = [r for r in comparison.printed_rows("tables_4_1_4_2") if r["lead_time"] == "14"]
        monkeypatch.setattr(chapter_4, "printed_rows", lambda name: rows)
    cells, spoilt = spoilt_cells(monkeypatch, table)
    assert "mismatch" not in {cell.status for cell in cells}
    for column in {cell.column for cell in cells}:
        statuses = [cell.status for cell in spoilt if cell.column == column]
        assert statuses.count("mismatch") >= 0.7 * len(statuses), column
    assert not {"known misprint", "not reproduced"} & {cell.status for cell in spoilt}


@pytest.mark.slow
def test_a_column_that_is_not_reproduced_never_agrees():
    cells = [row.cells[6] for row in chapter_3.table_3_1().rows]
    assert any(cell.ours == float(cell.printed) for cell in cells)
    assert {(cell.column, cell.status) for cell in cells} == {("Q_UB", "not reproduced")}


def normal_mismatch(n, days, ratio, factor):
    """E(y - X)+ - M·E(y - X) in daily σ for y = L·x̄ + factor·s, by quadrature over s."""
    spread = math.sqrt(days + days**2 / n)

    def given(s):
        score = factor * s / spread
        return spread * (score * (stats.norm.cdf(score) - ratio) + stats.norm.pdf(score))

    shares = (np.arange(20_000) + 0.5) / 20_000
    return given(stats.chi(n - 1, scale=(n - 1) ** -0.5).ppf(shares)).mean()


def least(function, low, high):
    return optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-8})


@pytest.mark.parametrize("n", corrections.BIAS_LIMITS)
def test_the_limits_of_table_1_1(n):
    best = least(lambda factor: normal_mismatch(n, 1, 0.505, factor), 0, 1).x
    assert best / stats.norm.ppf(0.505) == pytest.approx(corrections.BIAS_LIMITS[n], abs=6e-4)


def test_the_slip_in_table_1_2():
    means = stats.gamma(40, scale=1 / 5).ppf((np.arange(20_000) + 0.5) / 20_000)

    def cost(bias):
        levels = bias * stats.gamma(8).ppf(0.95) * means / 8
        left = levels * stats.gamma(8).cdf(levels) - 8 * stats.gamma(9).cdf(levels)
        return (left - 0.95 * levels).mean()

    assert least(cost, 1, 1.2).x == pytest.approx(*corrections.GAMMA_BIASES.values(), abs=5e-4)


@pytest.mark.parametrize("instance", corrections.QR_SAVINGS)
def test_the_savings_of_table_1_3(instance):
    n, days, penalty, lot = map(int, re.findall(r"\d+", instance))
    slope = penalty * 1000 / lot
    cost = partial(normal_mismatch, n, days, 1 - 1 / slope)
    plug_in, best = cost(stats.norm.ppf(1 - 1 / slope) * days**0.5), least(cost, 0, 20).fun
    totals = np.array([plug_in, plug_in + lot / 2 / (0.75 * slope)])
    right = corrections.QR_SAVINGS[instance]
    assert 100 * (plug_in - best) / totals == pytest.approx(right, abs=0.015)


def test_the_slip_in_table_3_1():
    """L = 75, p = 0.7. Three units are ordered at position 7, after min(delay, X)."""
    gaps = stats.norm(10, 1).ppf((np.arange(20_000) + 0.5) / 20_000)

    def cost(point, quantity, delay):
        total = 10
        for i in range(point + 1, point + quantity + 1):
            early, spread = 75 - 10 * (i - 1) - (gaps - delay).clip(0), math.sqrt(i - 1)
            late = early * stats.norm.cdf(early / spread) + spread * stats.norm.pdf(early / spread)
            total += (late - 0.3 * early).mean()
        return total / quantity

    best = least(partial(cost, 7, 3), 5, 12)
    plain = min(cost(point, quantity, 0) for point in range(4, 9) for quantity in range(1, 7))
    (right,) = corrections.DELAYS_AND_SAVINGS.values()
    assert (best.x, 100 * (1 - best.fun / plain)) == pytest.approx(right, abs=0.005)
