"""Phase trimming: one pass that moves each antenna to the best fringe nearby."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from pinch_env import encoding
from pinch_env._checks import Floats, real_number
from pinch_env._kernels import channel, scan
from pinch_env.channel import Complexes
from pinch_env.scenario import Scenario
from pinch_env.tasks import PlacementTask, task_of

DEFAULT_WAVELENGTHS = 4.0
_STEPS_A_WAVELENGTH = 32


def checked_window(wavelengths: float) -> float:
    return real_number("wavelengths", wavelengths, 1 / _STEPS_A_WAVELENGTH, 1000)


def trim(
    scenario: Scenario,
    devices: Floats,
    positions: Floats,
    wavelengths: float = DEFAULT_WAVELENGTHS,
    *,
    terms: Complexes | None = None,
    centres: Floats | None = None,
    reach: float = math.inf,
) -> Floats:
    """Sorted `positions` (B, N), each moved in turn by up to `wavelengths`, on a λ/32 grid.

    An antenna goes where the min rate under optimal shares is highest. The links come from
    `devices` (B, M, 2), unless measured `terms` are given. `centres` shifts the windows, and
    `reach` caps the moves, in metres.
    """
    steps = math.floor(checked_window(wavelengths) * _STEPS_A_WAVELENGTH)
    offsets = np.arange(-steps, steps + 1.0) * (scenario.wavelength / _STEPS_A_WAVELENGTH)
    return scan.trim(
        scenario._link,
        scenario.gain_scale,
        scenario.spacing,
        scenario.length,
        devices,
        positions,
        channel.terms(scenario._link, devices, positions) if terms is None else terms,
        positions if centres is None else centres,
        offsets,
        reach,
    )


def trim_actions(
    scenario: Scenario, devices: Floats, actions: Floats, wavelengths: float
) -> encoding.Singles:
    """One-step actions (B, N), trimmed."""
    positions = encoding.decode_positions(scenario, actions)
    return encoding.encode_positions(scenario, trim(scenario, devices, positions, wavelengths))


class _Trimmer:
    def __init__(self, env: Any, wavelengths: float) -> None:
        self._task = task_of(env)
        if not isinstance(self._task, PlacementTask):
            raise ValueError(f"PhaseTrim wraps {PlacementTask.env_id}, got {self._task.env_id}")
        self._wavelengths = checked_window(wavelengths)

    def __call__(self, action: ArrayLike, batch: tuple[int, ...]) -> encoding.Singles:
        scenario = self._task.scenario
        if not hasattr(self._task, "rooms"):
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        shape = (*batch, scenario.n_antennas)
        actions = encoding.shaped_actions(action, shape)
        # The layout as the agent observed it, so that trimming outside the wrapper agrees.
        observed = encoding.encode_devices(scenario, self._task.rooms.seen)
        devices = encoding.decode_devices(scenario, observed)
        return trim_actions(scenario, devices, actions, self._wavelengths).reshape(shape)


class PhaseTrim(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Trims each antenna of a `PinchingUplink-v0` action within ±`wavelengths`.

    The agent then has only path loss to learn. Trimming uses the devices as seen, never the
    truth. Given a vector environment, this returns a `VectorPhaseTrim`. Report such an agent
    beside the `above-trim` baseline, which is the same help with no learning.
    """

    def __new__(cls, env: Any = None, wavelengths: float = DEFAULT_WAVELENGTHS) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorPhaseTrim(env, wavelengths)
        return super().__new__(cls)

    def __init__(self, env: Any, wavelengths: float = DEFAULT_WAVELENGTHS) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, wavelengths=wavelengths)
        gym.ActionWrapper.__init__(self, env)
        self._trimmer = _Trimmer(env, wavelengths)

    def action(self, action: ArrayLike) -> encoding.Singles:
        return self._trimmer(action, ())


class VectorPhaseTrim(gym.vector.VectorActionWrapper):
    """`PhaseTrim` for the native vector environment."""

    def __init__(self, env: gym.vector.VectorEnv, wavelengths: float = DEFAULT_WAVELENGTHS) -> None:
        super().__init__(env)
        if not hasattr(env.unwrapped, "task"):
            raise ValueError(
                f"VectorPhaseTrim wraps the native vector environment, got {env!r}; for a sync or "
                "async one, pass wrappers=[PhaseTrim] to gym.make_vec"
            )
        self._trimmer = _Trimmer(env, wavelengths)

    def actions(self, actions: ArrayLike) -> encoding.Singles:
        return self._trimmer(actions, (self.num_envs,))
