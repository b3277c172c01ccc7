"""Following devices whose seen positions have fresh noise at each step.

Each coordinate gets a Kalman filter for a position and a velocity, with time counted in steps. For
devices that stand still, that is the mean of what was seen.
"""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.effects import mobility
from pinch_env.scenario import Scenario

# What scripts/tune_controls.py finds best for `feedback` on validation episodes. `agility` is the
# deviation of a step's change in velocity, in strides. A surprise of `gate` deviations is a turn.
TUNED = {"agility": 0.003, "gate": 5.0}
_NEW_EPISODE = 9.0  # deviations of the noise, beyond a stride


class KalmanTracker:
    """Estimates the devices' positions and velocities from successive sightings (B, M, 2)."""

    def __init__(self, scenario: Scenario) -> None:
        self._stride = mobility.stride(scenario)
        self._noise = scenario.position_noise_m
        self._seen = np.empty(0)
        self._state = np.empty(0)
        """(B, M, 2, 2): the position and the velocity, each along x and y."""
        self._covariance = np.empty(0)
        """(B, M, 2, 2): of the position and the velocity, along either axis."""

    def forget(self, rows: np.ndarray) -> None:
        """Clear the memory of these rows of the batch, in which new episodes begin."""
        if len(self._seen) == len(rows):
            self._seen = np.where(rows[:, None, None], np.nan, self._seen)

    def _updated(self, seen: Floats) -> tuple[Floats, Floats]:
        """Return the state and its covariance, a step later and after a sighting."""
        motion = np.array([[1.0, 1.0], [0.0, 1.0]])
        push = self._stride**2 * np.ones((2, 2))  # a change of velocity, before the step
        state = motion @ self._state
        covariance = motion @ self._covariance @ motion.T + TUNED["agility"] ** 2 * push
        surprise = seen[:, :, None] - state[:, :, :1]
        spread = covariance[..., :1, :1] + self._noise**2
        has_turned = (surprise**2).sum(axis=-1, keepdims=True) > TUNED["gate"] ** 2 * spread
        covariance = covariance + has_turned * push
        gain = covariance[..., :1] / (covariance[..., :1, :1] + self._noise**2)
        return state + gain * surprise, covariance - gain * covariance[..., :1, :]

    def follow(self, seen: Floats) -> tuple[Floats, Floats]:
        """Return the devices' likeliest positions, and how far they walk in a step.

        A sighting that is given twice counts once, and a jump of any device shows a new episode.
        """
        if self._seen.shape != seen.shape:
            self._seen = seen * np.nan
            self._state = np.zeros((*seen.shape, 2))
            self._covariance = np.zeros((*seen.shape, 2))
        is_news = (seen != self._seen).any(axis=(1, 2))
        furthest = np.abs(seen - self._seen).max(axis=(1, 2))
        is_new = ~(furthest <= self._stride + _NEW_EPISODE * self._noise)
        state, covariance = self._updated(seen)
        state[is_new] = np.stack([seen, 0 * seen], axis=2)[is_new]
        covariance[is_new] = np.diag([self._noise**2, self._stride**2 / 2])
        self._state[is_news] = state[is_news]
        self._covariance[is_news] = covariance[is_news]
        self._seen = seen.copy()
        return self._state[:, :, 0].copy(), self._state[:, :, 1].copy()
