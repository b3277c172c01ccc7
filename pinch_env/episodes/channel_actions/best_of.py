"""Best of n: trying several channel actions around one, and keeping the best as it is seen."""

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.episodes import encoding
from pinch_env.episodes.channel_actions.channel_encoding import ChannelEncoding
from pinch_env.physics.outcome import scored
from pinch_env.search.merits import merit_of

MOST_SAMPLES = 4096
_DEVIATIONS = 0.06, 0.06, 0.01  # of the shifts, the weights and the variables


def checked_samples(samples: int) -> int:
    return whole_number("samples", samples, 1, MOST_SAMPLES)


def _noise(channel: ChannelEncoding, samples: int) -> Floats:
    """Return fixed steps (samples, size). The first is none, and more samples only add to these."""
    deviations = np.full(channel.size, _DEVIATIONS[2])
    deviations[channel.shifts], deviations[channel.weights] = _DEVIATIONS[:2]
    deviations[channel.options > 0] = 0
    steps = np.random.RandomState(0).standard_normal((samples, channel.size)) * deviations
    steps[0] = 0
    return steps


def best_of(
    channel: ChannelEncoding,
    observations: encoding.Singles,
    actions: Floats,
    samples: int,
    allocation: str,
) -> tuple[Floats, encoding.Singles]:
    """Return the best of so many `samples` around each of the `actions`, and its plain action.

    With more than one sample, this calls the objective, on the layouts as they are observed.
    """
    if samples == 1:
        return actions, channel.plain(observations, actions)
    scenario = channel.scenario
    trials = encoding.within(actions[:, None] + _noise(channel, samples), 1)
    trials = trials.reshape(-1, channel.size).astype(np.float32)
    observations = observations.repeat(samples, axis=0)
    plain = channel.plain(observations, trials)
    devices = encoding.decode_devices(scenario, observations)
    judged = scenario.goal.judged(scenario, devices, encoding.decode_placement(scenario, plain))
    found = scored(scenario, judged, allocation)
    merits = merit_of(found.score, -found.more.get("cost", np.zeros(len(plain)))[:, None])
    best = np.arange(len(actions)) * samples + merits.reshape(-1, samples).argmax(axis=1)
    return trials[best], plain[best]
