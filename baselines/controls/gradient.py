"""Gradient ascent on the feedback that an agent gets, with as many moves: no learning."""

import numpy as np

from baselines.controls.tuning_cases import tuning_case
from pinch_env.checks import Floats, real_number
from pinch_env.kernels.allocation import max_min_slopes
from pinch_env.physics import channel
from pinch_env.scenario import Scenario

TUNED = {
    "still": 1.25,
    "obstacles": 1.25,
    "uncertain": 1.5,
    "shadows": 1.5,
    "moving": 1.25,
    "delayed": 1.25,
    "noisy": 1.25,
    "fading": 1.25,
}


def move(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    terms: channel.Complexes,
    reach: float,
    *,
    step: float | None = None,
) -> Floats:
    """Return a step (B, N) up the min rate's gradient, divided by each antenna's curvature."""
    step = real_number("step", TUNED[tuning_case(scenario)] if step is None else step, 1e-6, 100)
    total = terms.sum(axis=-1, keepdims=True)
    weights = (max_min_slopes(channel.combine(scenario, terms)) * scenario.gain_scale)[..., None]
    turning = channel.phase_slopes(scenario, devices, positions)
    growth = channel.amplitude_slopes(scenario, devices, positions)
    gradient = (weights * (total.conj() * terms * (1j * turning + growth)).real).sum(axis=1)
    curvature = (weights * np.abs(total * terms) * turning**2).sum(axis=1)
    return step * gradient / np.maximum(curvature, 1e-300)
