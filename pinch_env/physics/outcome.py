"""Scoring a placement."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pinch_env import draws
from pinch_env.checks import Floats, one_of
from pinch_env.kernels.channel import gains_of
from pinch_env.physics import links, slots
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.physics.objectives import OBJECTIVES, Scored
from pinch_env.physics.placement import checked_positions
from pinch_env.scenario import Scenario, checked_devices

NOTHING_SHARED = "this access and objective leave no shares to choose"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a placement earns. For a batch, every array has the batch's leading dimensions."""

    positions: Floats
    """Antenna positions in metres, shape (K·N,). With slots, those of all the slots."""
    shares: Floats
    """Each device's part of the time, band or power, or ones if none is shared. Shape (M,)."""
    rates: Floats
    """R_m in bit/s/Hz, shape (M,)."""
    min_rate: Any
    """The least of the rates: a float, or an array for a batch."""
    notes: tuple[str, ...] = ()
    """Anything unusual that the solver met on the way."""
    objective: str = "min"
    active: NDArray[np.bool_] | None = None
    """With slots, which are on."""
    powers_mw: Floats | None = None
    """Under `least-power` and `efficiency`, the power for each device in mW, shape (M,)."""
    lower_is_better: bool = False
    given_value: Any = field(default=None, repr=False)
    """The `value`, of an objective that is neither the min nor the sum of the rates."""

    @property
    def sum_rate(self) -> Any:
        total = self.rates.sum(axis=-1)
        return float(total) if self.rates.ndim == 1 else total

    @property
    def value(self) -> Any:
        """Of the scenario's objective, in its unit."""
        value = self.given_value
        value = OBJECTIVES[self.objective].value(self.rates) if value is None else value
        return float(value) if self.rates.ndim == 1 else value

    @property
    def score(self) -> Any:
        """The reward, which solvers raise: the value, or its negative where lower is better."""
        return 0.0 - self.value if self.lower_is_better else self.value


def scored(scenario: Scenario, channel: np.ndarray, allocation: str = "optimal") -> Scored:
    """Under the scenario's access and objective, from H (B, K, M) or from gains (B, M)."""
    if channel.ndim == 3 and scenario.scheme.takes_gains:
        channel = gains_of(channel)
    return scenario.goal.scored(scenario, channel, allocation)


def outcome_of(
    scenario: Scenario,
    channel: np.ndarray,
    placement: np.ndarray,
    batch: tuple[int, ...],
    allocation: str,
    notes: tuple[str, ...] = (),
) -> Outcome:
    """For placements (B, ...) and their `channel`, with the batch shaped as `batch`."""
    found = scored(scenario, channel, one_of("allocation", allocation, ALLOCATIONS))
    placed: np.ndarray = placement.reshape(*batch, *placement.shape[1:])
    active: Any = None
    if placed.dtype == bool:
        active = placed
        placed = np.broadcast_to(scenario.slot_positions, active.shape).copy()
    shares, rates = (each.reshape(*batch, scenario.n_devices) for each in found[:2])
    least = found.min_rate.reshape(batch) if batch else float(found.min_rate[0])
    more = {name: each.reshape(batch + each.shape[1:]) for name, each in found.more.items()}
    own = more.get("powers_mw"), scenario.goal.lower_is_better, more.get("value")
    return Outcome(placed, shares, rates, least, notes, scenario.objective, active, *own)


def joined(parts: list[Outcome], batch: tuple[int, ...]) -> Outcome:
    """The outcomes of successive batches as one, with the leading dimensions `batch`."""

    def whole(name: str) -> Any:
        array = np.concatenate([getattr(part, name) for part in parts])
        return array.reshape(*batch, *array.shape[1:])

    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    names = (name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray))
    return replace(parts[0], notes=notes, **{name: whole(name) for name in names})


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


def _in_step(
    layouts: Floats, placed: np.ndarray, name: str
) -> tuple[Floats, np.ndarray, tuple[int, ...]]:
    """Both with one batch dimension, and the shape that it came from."""
    try:
        batch = np.broadcast_shapes(layouts.shape[:-2], placed.shape[:-1])
    except ValueError:
        raise ValueError(
            f"devices of shape {layouts.shape} and {name} of shape {placed.shape} must have "
            "leading dimensions that broadcast"
        ) from None
    if layouts.shape[:-2] != batch:
        layouts = np.broadcast_to(layouts, batch + layouts.shape[-2:])
    layouts = np.require(layouts, requirements=["C", "W"]).reshape(-1, *layouts.shape[-2:])
    # A copy, since the outcome keeps it.
    placed = np.array(np.broadcast_to(placed, batch + placed.shape[-1:]), order="C")
    return layouts, placed.reshape(-1, placed.shape[-1]), batch


def evaluate(
    scenario: Scenario, devices: ArrayLike, positions: ArrayLike, allocation: str = "optimal"
) -> Outcome:
    """The rates of antennas at `positions` (..., K·N) for `devices` (..., M, 2).

    `allocation` is "optimal" for the objective, or "equal". Leading dimensions broadcast. An
    infeasible placement is a ValueError, never repaired. Nothing is drawn at random: the
    devices are where they are said to be, and no link is blocked or fades.
    """
    checked = checked_devices(scenario, devices), checked_positions(scenario, positions)
    layouts, placed, batch = _in_step(*checked, "positions")
    return outcome_of(
        scenario, links.of_positions(scenario, layouts, placed), placed, batch, allocation
    )


def evaluate_slots(
    scenario: Scenario, devices: ArrayLike, active: ArrayLike, allocation: str = "optimal"
) -> Outcome:
    """As `evaluate`, for a scenario with slots. `active` (..., K·S) says which are on."""
    checked = checked_devices(scenario, devices), slots.checked_active(scenario, active)
    layouts, on, batch = _in_step(*checked, "active")
    channel = np.empty((len(on), scenario.n_waveguides, scenario.n_devices), complex)
    step = max(1, 2**18 // (scenario.n_devices * scenario.n_positions))  # keeps memory flat
    for part in (slice(first, first + step) for first in range(0, len(on), step)):
        channel[part] = slots.matrix(scenario, slots.terms(scenario, layouts[part]), on[part])
    return outcome_of(scenario, channel, on, batch, allocation)


def allocation_acts(scenario: Scenario) -> bool:
    """Whether equal shares give another score than optimal ones, tried on a few rooms."""
    keys = draws.episode_keys(0, 4, split=draws.Split.SAMPLING)
    devices = draws.layouts(scenario, keys)
    antennas = scenario.antennas
    channel = antennas.channel(scenario, devices, antennas.above(scenario, devices), None)
    optimal, equal = (scored(scenario, channel, name).score for name in ("optimal", "equal"))
    return not np.allclose(optimal, equal, rtol=1e-12, atol=0) or np.ptp(optimal) == 0
