"""Reading a large log of orders: `python benchmarks/reading.py`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_READ = """
import sys, time, katinv_gym
started = time.process_time()
total = katinv_gym.read_demand(sys.argv[1], "qty", where={sys.argv[2]: "7"}, period="day").sum()
print(total, time.process_time() - started)
"""


def _write_log(path: Path, rows: int, iso: bool) -> dict[str, int]:
    """Three years of orders. Returns the units of the rows that each filter keeps."""
    rng, totals = np.random.default_rng(0), {"sku": 0, "store": 0}
    with open(path, "w") as file:
        file.write("sold_at,store,sku,qty,price\n")
        for seconds in np.array_split(np.sort(rng.integers(0, 10**8, rows)), rows // 10**5):
            times = np.datetime_as_string(np.datetime64("2022-01-01T00:00:00") + seconds).tolist()
            if not iso:
                times = [f"{t[8:10]}/{t[5:7]}/{t[:4]} {t[11:]}" for t in times]
            skus, units = rng.integers(0, 20, len(times)), rng.integers(1, 9, len(times))
            totals = {
                "sku": totals["sku"] + units[skus == 7].sum(),
                "store": totals["store"] + units.sum(),
            }
            file.writelines(map("{},7,{},{},4.99\n".format, times, skus.tolist(), units.tolist()))
    return totals


def reading() -> Iterator[tuple[str, str, str]]:
    cases = {"one row in 20": ("sku", True), "every row, dates as 31/01/2024": ("store", False)}
    for name, (column, iso) in cases.items():
        times = []
        for rows in (500_000, 5_000_000):
            with tempfile.TemporaryDirectory() as folder:
                expected = _write_log(Path(folder, "log.csv"), rows, iso)[column]
                command = [sys.executable, "-W", "ignore", "-c", _READ, f"{folder}/log.csv", column]
                process = subprocess.Popen(command, stdout=subprocess.PIPE)
                assert process.stdout
                total, taken = map(float, process.stdout.read().split())
                peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
            assert total == expected
            times.append(taken)
        figure = f"{times[1]:.1f} s, {peak:.0f} MB"
        yield (
            f"5 million rows by day, {name}",
            figure,
            f"{times[1] / times[0]:.1f}× a tenth of them",
        )


if __name__ == "__main__":
    for row in reading():
        print(*row, sep=" | ")
