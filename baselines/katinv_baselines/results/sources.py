"""The publications behind the problems, the published costs and the statistics."""

import tomllib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from katinv_baselines.results.scores import Score
from katinv_gym.reporting import tables


@cache
def sources() -> dict[str, Any]:
    """Return each publication's entry in sources.toml, by its key."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def releases(scores: Iterable[Score]) -> str:
    """Return the versions of katinv-gym that made the scores, joined by commas."""
    return ", ".join(sorted({score.versions.get("katinv-gym", "unknown") for score in scores}))


def bibtex(scores: list[Score]) -> str:
    """Return the BibTeX entries that a paper with these scores should cite."""
    envs = {score.env for score in scores}
    shown = {one.source for score in scores for one in score.published}
    entries = [
        source["bibtex"]
        for source in sources().values()
        if envs.intersection(source.get("envs", envs)) or source.get("shown_as") in shown
    ]
    return "\n\n".join(entries).replace("VERSION", tables.latex_text(releases(scores))) + "\n"
