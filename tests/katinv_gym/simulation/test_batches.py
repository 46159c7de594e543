import numpy as np
import pytest
import torch

from helpers import problem
from katinv_baselines import make_baseline, score, score_suite
from katinv_gym import InputError, batched, rollout

PERIODIC = problem("PeriodicLostSales", "poisson-p4-L1")


def test_a_marked_function_gets_whole_batches():
    sizes = set()

    @batched
    def up_to_12(observations):
        sizes.add(len(observations))
        return (12 - np.rint(5 * observations[:, 0])).clip(0)

    expected = rollout(make_baseline("base-stock", PERIODIC, level=12), PERIODIC, 50, lanes=200)
    assert rollout(up_to_12, PERIODIC, 50, lanes=200).cost == expected.cost
    assert sizes == {200}


@pytest.mark.parametrize("continuous", [False, True])
def test_a_torch_module_is_a_policy_and_is_left_in_its_mode(continuous):
    own = problem("PeriodicLostSales", "poisson-p4-L1", continuous=continuous)
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(1, own.action_count or 1), torch.nn.Dropout(0.5))

    def by_hand(obs):
        outputs = module[0](torch.as_tensor(obs)).detach().numpy()
        return outputs if continuous else outputs.argmax()

    assert rollout(module, own, 30, lanes=4).cost == rollout(by_hand, own, 30, lanes=4).cost
    assert module.training


def test_a_wrong_batch_is_refused():
    with pytest.raises(InputError, match="shape"):
        rollout(batched(lambda observations: 3), PERIODIC, 5, lanes=4)


def levels(level):
    return lambda env, seed: make_baseline("base-stock", env, level=level)


def test_own_policies_are_paired_with_each_other():
    policies = {"a": levels(12)(PERIODIC, 0), "b": levels(13)(PERIODIC, 0)}
    scored = score(policies, PERIODIC, baselines=())
    paired = scored["a"].versus["b"]
    assert paired.value == pytest.approx(scored["a"].cost / scored["b"].cost - 1)
    assert 0 < paired.half_width < (scored.ci_high - scored.ci_low) / scored.cost


def test_two_agents_over_a_suite():
    entries = [("PeriodicLostSales", "poisson-p4-L1"), ("PeriodicLostSales", "poisson-p9-L1")]
    options = {"seeds": [0], "baselines": (), "precision": 0, "max_steps": 300_000}
    together = score_suite({"a": levels(12), "b": levels(14)}, entries, **options)
    close = together["a"].versus(together["b"])
    first, second = (score_suite(levels(level), entries, **options) for level in (12, 14))
    apart = first.versus(second)
    low, high = close.by_problem.values()
    assert low.high < 0 < high.low
    assert apart.mean.value == pytest.approx(close.mean.value)
    assert apart.mean.half_width >= close.mean.half_width > 0
