"""Released functions that nothing here calls any more. Each is put back into its old module."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pinch_env.checks import Floats, one_of
from pinch_env.episodes import planning
from pinch_env.episodes.tasks import base, kind, reset_options
from pinch_env.physics import channel, outcome, slots
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.physics.geometry import by_guide
from pinch_env.physics.objectives import Problem
from pinch_env.physics.outcome import Outcome
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario


def conventional_positions(scenario: Scenario) -> Floats:
    """The fixed array of (11), at the feed."""
    return np.arange(scenario.n_antennas, dtype=np.float64) * scenario.spacing


def conventional_gains(
    scenario: Scenario, devices: Floats, clear: NDArray[np.bool_] | bool = True
) -> Floats:
    """g_m of (12), over the links that are `clear`. Each antenna has a receiver of its own."""
    powers = clear / channel.distances(scenario, devices, conventional_positions(scenario)) ** 2
    return scenario.gain_scale * scenario.n_antennas * powers.sum(axis=-1)


def outcome_of_gains(gains: Floats, positions: Floats, allocation: str = "optimal") -> Outcome:
    """The paper's sharing among devices with `gains` (..., M)."""
    allocate = ALLOCATIONS[one_of("allocation", allocation, ALLOCATIONS)]
    shares, rates, min_rate = allocate(np.ascontiguousarray(gains.reshape(-1, gains.shape[-1])))
    return Outcome(
        positions,
        shares.reshape(gains.shape),
        rates.reshape(gains.shape),
        float(min_rate[0]) if gains.ndim == 1 else min_rate.reshape(gains.shape[:-1]),
    )


def summed(
    scenario: Scenario, each: channel.Complexes, active: slots.Bools
) -> tuple[channel.Complexes, np.ndarray]:
    """Each guide's sum (B, K, M) of `each` (B, K, S, M) over the slots on, and their count."""
    on = by_guide(scenario, active)
    return (each * on[..., None]).sum(axis=2), on.sum(axis=-1)


def as_acted(scenario: Scenario, positions: np.ndarray) -> np.ndarray:
    """Positions (B, K·N), with any variables' numbers behind them, as an action would give them."""
    return planning.placed_as_acted(scenario, Placement.of(scenario, positions)).rows()


def last_scored(task: base.Task) -> tuple[Floats, Floats, Any, np.ndarray] | None:
    """Return the devices, positions, rates and clear links behind the last reward, if any."""
    if task.positions is None:
        return None
    scenario = task.scenario
    rooms = task.scored_rooms()
    rates = outcome.scored(scenario, rooms.channel(task.placement), task.allocation).rates
    clear = rooms.clear(scenario.antennas.places(scenario, task.positions))
    clear = np.broadcast_to(clear, (*rooms.devices.shape[:2], scenario.n_positions))
    return rooms.devices, slots.shown(scenario, task.positions), rates, clear


def _problem(scenario: Scenario) -> Problem:
    """The `goal`, where that is a `Problem`. For any other objective this is an error."""
    if not isinstance(scenario.goal, Problem):
        raise AttributeError(f"objective={scenario.objective!r} is no Problem")
    return scenario.goal


base.Task.last_scored = last_scored  # type: ignore[attr-defined]
Scenario.problem = property(_problem)  # type: ignore[attr-defined]
for _module, _functions in (
    (channel, [conventional_positions, conventional_gains]),
    (outcome, [outcome_of_gains]),
    (slots, [summed]),
    (planning, [as_acted]),
    (base, [kind.env_id, reset_options.per_room]),
):
    vars(_module).update({each.__name__: each for each in _functions})
