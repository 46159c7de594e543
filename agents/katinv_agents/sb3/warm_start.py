"""Gives an actor a warm start, by teaching it to do what a baseline does."""

import numpy as np
import torch

from katinv_agents.sb3.learner import Learner
from katinv_baselines import Baseline
from katinv_gym.reporting import progress

_ROUNDS, _STEPS_PER_ROUND, _UPDATES_PER_ROUND, _BATCH = 4, 40_000, 1500, 512


def _loss(outputs: torch.Tensor, targets: torch.Tensor, counts: tuple[int, ...]) -> torch.Tensor:
    """Return how far the actor is from the baseline. `counts` has each decision's choices."""
    if not counts:
        return torch.nn.functional.smooth_l1_loss(outputs, targets, beta=0.02)
    choices = targets.reshape(len(targets), -1).unbind(dim=1)
    # Smoothed, so that some exploration is left.
    losses = [
        torch.nn.functional.cross_entropy(logits, choice, label_smoothing=0.02)
        for logits, choice in zip(outputs.split(list(counts), dim=1), choices, strict=True)
    ]
    return torch.stack(losses).sum()


def imitate(learner: Learner, baseline: Baseline, seed: int) -> None:
    """Fit the learner's actor to the baseline's actions, by dataset aggregation (DAgger).

    The baseline plays the first round and the actor plays the later ones, so the actor also learns
    what to do after its own mistakes.
    """
    envs = learner.normaliser
    actor, rng = learner.actor, np.random.default_rng(seed)
    counts = learner.problem.action_counts
    discrete = bool(counts)
    optimiser = torch.optim.Adam(actor.parameters(), fused=True)
    seen, wanted = [], []
    normalised = np.asarray(envs.reset())
    with progress.task(f"Imitating {baseline.name}", _ROUNDS) as advance:
        for round_number in range(_ROUNDS):
            for _ in range(max(_STEPS_PER_ROUND // envs.num_envs, 1)):
                seen.append(np.asarray(envs.get_original_obs()))
                wanted.append(baseline.predict(seen[-1])[0])
                actions = wanted[-1]
                if round_number:
                    actions, _ = learner.model.predict(normalised, deterministic=not discrete)
                if not discrete:
                    actions = (actions + rng.normal(0.0, 0.05, actions.shape)).clip(-1.0, 1.0)
                normalised = np.asarray(envs.step(actions)[0])
            inputs = torch.as_tensor(envs.normalize_obs(np.concatenate(seen)))
            targets = torch.as_tensor(np.concatenate(wanted))
            for update in range(_UPDATES_PER_ROUND):
                optimiser.param_groups[0]["lr"] = 5e-3 * (1 - update / _UPDATES_PER_ROUND)
                batch = torch.randint(len(inputs), (_BATCH,))
                loss = _loss(actor(inputs[batch]), targets[batch], counts)
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
            advance(1)
    envs.training = False  # New statistics would change what the actor has just learned.
    if learner.has_noise:  # Wide exploration would soon undo it too.
        learner.model.policy.log_std.data.clamp_(max=-2.0)
