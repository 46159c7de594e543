"""Scores back from their JSON."""

from pathlib import Path
from typing import Any

from katinv_baselines.results.scores import (
    FORMAT,
    Published,
    ReferenceResult,
    Result,
    Score,
    Service,
)
from katinv_baselines.results.statistics import Estimate
from katinv_baselines.results.suite_scores import SuiteScore
from katinv_gym.storage import files


def _result(stored: dict[str, Any]) -> Result:
    rebuilt: dict[str, Any] = {"fill_rate": Estimate(**stored["fill_rate"])}
    for name in ("versus", "parts"):
        rebuilt[name] = {key: Estimate(**value) for key, value in stored[name].items()}
    if service := stored["service"]:
        rates = [Estimate(**rate) for rate in service["rates"]]
        at_rates = service.get("gap_at_rates") and Estimate(**service["gap_at_rates"])
        rebuilt["service"] = Service(**service | {"rates": rates, "gap_at_rates": at_rates})
    return Result(**stored | rebuilt)


def _score(stored: dict[str, Any]) -> Score:
    fields = dict(stored)
    fields["reference"] = stored["reference"] and ReferenceResult(**stored["reference"])
    fields["published"] = [Published(**one) for one in stored.get("published", ())]
    fields["results"] = [_result(result) for result in stored["results"]]
    return Score(**fields)


def load_score(path: files.PathLike) -> Score | SuiteScore:
    """A score that was saved as JSON, by `save` or by `katinv score --json`."""
    stored = files.read_json(Path(path), FORMAT)
    with files.reading(Path(path)):
        if "scores" not in stored:
            loaded: Score | SuiteScore = _score(stored)
        else:
            scores = {
                problem: {int(seed): _score(one) for seed, one in by_seed.items()}
                for problem, by_seed in stored["scores"].items()
            }
            loaded = SuiteScore(stored["agent"], scores)
        str(loaded)  # Reads every figure, so one of the wrong type is found here.
        return loaded
