import shutil
from pathlib import Path

import pytest

from katinv_cli._reproduce import comparison


@pytest.mark.parametrize(
    ("table", "matching", "misprints"),
    [
        ("1.1", 20, 4),
        ("1.2", 29, 1),
        ("1.3", 96, 12),
        ("1.4", 32, 0),
        ("2.1", 68, 0),
        ("3.1", 144, 24),
    ],
)
def test_the_table_has_no_mismatch(katinv, table, matching, misprints):
    cells = katinv.json("reproduce", table)["cells"]
    assert cells == {"matching": matching, "known misprint": misprints, "mismatch": 0}


def test_a_wrong_printed_value_fails(katinv, tmp_path, monkeypatch):
    copy = shutil.copytree(comparison.PRINTED, tmp_path / "printed")
    table = copy / "table_1_1.csv"
    table.write_text(table.read_text().replace("1.417", "1.420"))
    monkeypatch.setattr(comparison, "PRINTED", copy)
    status, out, _ = katinv.run("reproduce", "1.1")
    assert status == 1 and "1.417 (1.420) MISMATCH" in out


def test_a_wrong_value_of_ours_fails_even_where_the_print_is_wrong_too(katinv, monkeypatch):
    from katinv_cli._reproduce import chapter_1

    usual = chapter_1._policies

    def slightly_off(instance):
        plug_in, biased = usual(instance)
        biased.params["bias"] += 0.003
        return plug_in, biased

    monkeypatch.setattr(chapter_1, "_policies", slightly_off)
    status, out, _ = katinv.run("reproduce", "1.1")
    assert status == 1 and "0 matching, 0 known misprint, 24 mismatch" in out


def test_a_chapter_draws_its_studies(katinv):
    figures = katinv.json("reproduce", "2")["figures"]
    assert figures == [f"reproduction/figure-2.{k}.png" for k in (1, 2, 3, 4)]
    assert all(Path(name).stat().st_size > 10_000 for name in figures)
    assert "exists" in katinv.refusal("reproduce", "2", "--out", "reproduction")
