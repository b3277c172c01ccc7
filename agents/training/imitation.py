"""A warm start: behaviour cloning of a baseline's actions."""

from typing import Any

import numpy as np
import torch

from agents.settings import Settings
from baselines.api import Baseline
from pinch_env import draws
from pinch_env.episodes.encoding import Singles
from pinch_env.episodes.rollout import play

_UPDATES_AN_EPISODE = 2
_MOST_UPDATES = 20_000
_BATCH = 256
_STILL = 1e-3  # an action this small is a move of λ/500


def demonstrations(settings: Settings) -> tuple[Singles, Singles]:
    """The baseline's observations and actions, on episodes of their own."""
    assert settings.imitate is not None
    task = settings.task()
    teacher = Baseline(settings.imitate).actor(task)
    seen: list[Singles] = []
    done: list[Singles] = []
    running: list[np.ndarray] = []

    def record(observations: Singles) -> Singles:
        seen.append(observations)
        running.append(~task.ended)
        done.append(teacher(observations))
        return done[-1]

    episodes = max(1, settings.imitation_episodes // task.scored_steps)
    play(task, record, draws.episode_keys(settings.seed, episodes, split=draws.Split.TRAINING))
    observations = np.array(seen)
    actions = np.array(done)
    keep = np.array(running)
    if not task.is_discrete:
        # A planner arrives and then rests. One step of rest teaches that; more drown the moves.
        moving = np.abs(actions).max(axis=-1) > _STILL
        keep[1:] &= moving[1:] | moving[:-1]
    return observations[keep], actions[keep]


def clone(settings: Settings, policy: Any) -> None:
    """Fit the policy to the demonstrations: by likelihood where it chooses, else least squares."""
    observations, actions = map(torch.from_numpy, demonstrations(settings))
    is_discrete = settings.task().is_discrete
    by_likelihood = settings.design.imitates_by == "likelihood" or is_discrete
    actor = policy if by_likelihood else settings.design.code.mlp_of(settings, policy)
    limit = settings.hyperparameters.get("max_action", 1.0)
    actions = actions if is_discrete else (actions / limit).clamp(-1, 1)
    optimizer = torch.optim.Adam(actor.parameters(), lr=3e-3)
    for _ in range(min(_UPDATES_AN_EPISODE * settings.imitation_episodes, _MOST_UPDATES)):
        rows = torch.randint(len(actions), (_BATCH,))
        if by_likelihood:
            loss = -policy.get_distribution(observations[rows]).log_prob(actions[rows]).mean()
        else:
            loss = torch.nn.functional.mse_loss(actor(observations[rows]), actions[rows])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    if settings.algo == "td3":
        policy.actor_target.load_state_dict(policy.actor.state_dict())
