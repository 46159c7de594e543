"""What a user sees of rollouts and traces, and of long work while it runs."""

import io
import sys
import time
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import problem
from katinv_gym import InputError, no_progress, rollout, trace
from katinv_gym.reporting import listening, progress

PERIODIC = problem("PeriodicLostSales", "poisson-p4-L1")


def order_five(observation):
    return 5


def test_a_rollout_shows_its_cost_with_a_standard_error():
    run = rollout(order_five, PERIODIC, 50, lanes=30)
    error = np.std(run["cost"] / 50, ddof=1) / 30**0.5
    figures = f"cost {run.cost:.4g} (standard error {error:#.2g})"
    assert repr(run) == f"<Rollout of katinv/PeriodicLostSales-v0: 30 lane(s), {figures}>"
    assert "<td>ordered</td><td>5.000</td>" in run._repr_html_()
    assert "standard error" not in repr(rollout(order_five, PERIODIC, 5))


def test_frames_have_a_row_for_each_lane_or_step():
    network = problem("Network")

    def policy(observation):
        return np.zeros(network.action_size)

    run, episode = rollout(policy, network, 20, lanes=3), trace(policy, network, 500)
    assert run.to_frame()["shipped_2"].tolist() == run["shipped"][:, 1].tolist()
    assert episode.to_frame().to_dict("list") == {k: v.tolist() for k, v in episode.columns.items()}
    assert "500 step(s)" in repr(episode) and len(repr(episode)) < 80
    assert episode._repr_html_().count("<tr>") == 11


@pytest.mark.parametrize("play", [rollout, trace])
@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("optimal", r"make_baseline\('optimal', env\)"),
        ("shipped", "load_shipped"),
        (".", "load_run"),
    ],
)
def test_a_name_is_refused_with_the_call_that_works(play, name, call):
    with pytest.raises(InputError, match=call):
        play(name, PERIODIC, 5)


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal


@pytest.fixture
def screen(monkeypatch):
    """Returns a function that makes standard error a terminal. pytest resets it before a test."""
    monkeypatch.setattr(progress, "_monitor", progress._Monitor())
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.005)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.0)
    monkeypatch.delenv("KATINV_PROGRESS", raising=False)
    monkeypatch.setenv("TERM", "xterm")

    def install():
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    return install


def work(until=lambda: False, seconds=0.05):
    with progress.task("Outer"), progress.task("<b>[red]", 4) as advance:
        advance(1)
        deadline = time.monotonic() + seconds
        while not until() and time.monotonic() < deadline:
            time.sleep(0.005)


def test_slow_work_shows_in_a_terminal_and_is_cleared(screen):
    terminal = screen()
    work(lambda: "25%" in terminal.getvalue(), seconds=30)
    assert all(text in terminal.getvalue() for text in ("Outer", "<b>[red]", "25%"))
    assert terminal.getvalue().endswith("\x1b[2K") and sys.stderr is terminal


@pytest.mark.parametrize("cause", ["pipe", "variable", "block", "quick"])
def test_nothing_shows(cause, screen, monkeypatch):
    terminal = screen()
    terminal.is_terminal = cause != "pipe"
    if cause == "variable":
        monkeypatch.setenv("KATINV_PROGRESS", "0")
    if cause == "quick":
        monkeypatch.setattr(progress, "_DELAY_SECONDS", 60.0)
    with no_progress() if cause == "block" else nullcontext():
        work()
    assert terminal.getvalue() == ""


def test_a_notebook_gets_escaped_html(screen, monkeypatch):
    pages = []
    handle = SimpleNamespace(update=lambda page, raw: pages.append(page["text/html"]))
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    display = SimpleNamespace(display=lambda *_, **__: handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    work(lambda: pages and "25%" in pages[-1], seconds=30)
    assert '&lt;b&gt;[red] <progress value="1" max="4">' in pages[-2] and pages[-1] == ""


def test_a_rollout_reports_all_its_steps():
    totals, done = [], []

    def listener(description, total):
        totals.append(total)
        return nullcontext(done.append)

    with listening(listener):
        rollout(order_five, PERIODIC, 7, lanes=70, warmup=3)
    assert totals == [sum(done)] == [700]
