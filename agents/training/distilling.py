"""A warm start for the fringe network: how `feedback` judges every move, in its own states.

The teacher scores each move with the rate formula, on the links that the observation shows, and
the network learns the soft maximum of those scores. Only training uses the teacher.
"""

from collections.abc import Callable

import numpy as np
import torch

from agents.networks.fringe import FringeNetwork
from agents.settings import Settings
from baselines.coherent import merit_of_sizes
from baselines.controls.move_features import AntennaMoves
from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.search.channel_evaluator import ChannelEvaluator
from pinch_env.search.coordinate_ascent import Move
from pinch_env.search.merits import score_merit
from pinch_env.wrappers import Estimator

_EPISODES = 16  # of one scenario at a time
_STEPS = 6  # later steps change little
_TEMPERATURE = 0.04  # of the spread of a state's scores


def _judged(antennas: AntennaMoves, antenna: int, settings: Settings) -> Floats:
    """Return the teacher's score of each move (B, C), plus `lookahead` times its coherent score."""
    scenario = antennas.scenario
    devices, x, terms = antennas.known
    values = settings.hyperparameters
    merit = score_merit(scenario, settings.allocation, values["softness"])
    move = Move.of(antenna, x[:, antenna, None] + antennas.offsets)
    scores = ChannelEvaluator(scenario, devices, x, merit, terms).rate_all(move)
    if values["lookahead"]:
        merit = merit_of_sizes(scenario, merit)
        aligned = ChannelEvaluator(scenario, devices, x, merit, terms, coherent=True)
        scores += values["lookahead"] * aligned.rate_all(move)
    return scores


def distil(settings: Settings, network: FringeNetwork, report: Callable[[], None]) -> None:
    """Teach the network the teacher's choices, on the states that its own moves lead to."""
    rounds = -(-settings.imitation_episodes // _EPISODES)
    optimizer = torch.optim.Adam(network.parameters(), lr=5e-3)
    rng = np.random.default_rng([settings.seed, draws.Split.TRAINING])
    for done in range(rounds):
        optimizer.param_groups[0]["lr"] = 5e-3 * (1 - done / rounds)
        scenario = settings.scenarios[rng.integers(len(settings.scenarios))]
        task = settings.at(scenario).task()
        keys = draws.episode_keys(
            settings.seed, (done + 1) * _EPISODES, done * _EPISODES, draws.Split.TRAINING
        )
        observations = task.reset(keys)[0]
        estimate = Estimator.if_needed(task)
        for _ in range(min(task.horizon, _STEPS)):
            antennas = AntennaMoves.of(scenario, estimate(observations), network.moves, task.reach)
            optimizer.zero_grad()
            for antenna in range(scenario.n_positions):
                features = antennas.features(antenna)
                judged = _judged(antennas, antenna, settings)
                wanted = judged / (_TEMPERATURE * judged.std(axis=1, keepdims=True) + 1e-12)
                target = (
                    torch.from_numpy(np.where(features.allowed, wanted, -np.inf))
                    .softmax(-1)
                    .float()
                )
                scores = network(scenario, features)
                loss = -(target * (target > 1e-8) * scores.log_softmax(-1)).sum(-1).mean()
                (loss / scenario.n_positions).backward()
                antennas.move(antenna, network.peak(scores) * scenario.wavelength)
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimizer.step()
            observations = task.step(antennas.actions(task.terminates).astype(np.float64))[0]
        report()
