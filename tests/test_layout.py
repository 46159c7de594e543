"""The promises about the code itself."""

import ast
from pathlib import Path

import pytest

import katinv_agents
import katinv_baselines
import katinv_cli
import katinv_gym

LAYERS = [katinv_gym, katinv_baselines, katinv_agents, katinv_cli]
# Released names. This list may grow, and never shrink.
PUBLIC = {
    katinv_gym: "CompiledPolicy DemandWarning InputError Rollout TooLargeError Trace __version__ "
    "env_ids gaps_from_timestamps instances make_problem read_demand rollout trace "
    "PolicyWarning batched training_env",
    katinv_baselines: "Baseline Estimate EstimatedOptimum Result Score SuiteScore baseline_names "
    "delayed_cost estimate_optimum load_score make_baseline score score_suite suite",
    katinv_agents: "Agent SweepResult load_run load_sb3 load_shipped make_sb3_env sweep train",
    katinv_cli: "main",
}


@pytest.mark.parametrize("layer", LAYERS, ids=lambda package: package.__name__)
def test_imports_point_down_only(layer):
    imported = set()
    for path in Path(layer.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert not imported & {above.__name__ for above in LAYERS[LAYERS.index(layer) + 1 :]}


@pytest.mark.parametrize("layer", LAYERS, ids=lambda package: package.__name__)
def test_the_public_names(layer):
    assert sorted(layer.__all__) == sorted(PUBLIC[layer].split())
    assert all(hasattr(layer, name) for name in layer.__all__)
