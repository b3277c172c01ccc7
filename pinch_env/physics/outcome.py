"""Scoring a placement: `evaluate`, and the `Outcome` that it returns."""

from collections.abc import Mapping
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
from pinch_env.physics.placement import Placement, checked_positions
from pinch_env.physics.state import State, state_of
from pinch_env.scenario import Scenario, checked_devices

NOTHING_SHARED = "this access and objective leave no shares to choose"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a placement earns. `evaluate`, `baselines.solve` and `Agent.solve` return one.

    For a batch, every array has the batch's leading dimensions before the shapes below. For a
    `Problem` that reads no rates, `shares`, `rates`, `min_rate` and `sum_rate` are None.

    Args:
        positions: Each antenna's x in metres, shape (K·N,). With slots, those of all the slots.
        shares: Each device's part of the time, band or power, or ones if none is shared. Shape
            (M,).
        rates: Each device's rate in bit/s/Hz, shape (M,).
        min_rate: The least of the rates: a float, or an array for a batch.
        notes: Anything unusual that the solver met on the way.
        objective: The name of the scenario's objective.
        active: With slots, which are on, shape (K·S,).
        powers_mw: Under "least-power" and "efficiency", each device's power in mW, shape (M,).
        lower_is_better: Whether that holds for `value`.
        given_value: The `value`, where the objective is neither the min nor the sum of the rates.
        feasible: Whether a problem's constraints are met, or the target of "least-power".
        cost: The summed violation of a problem's constraints.
        variables: What was chosen beside the positions, by name.

    Example:
        >>> from pinch_env import Scenario, evaluate
        >>> outcome = evaluate(Scenario(), [[4, 1], [15.5, -3], [27, 4.5]], [5, 15, 26])
        >>> outcome.shares.round(3).tolist(), round(outcome.value, 3)
        ([0.326, 0.358, 0.316], 2.938)
    """

    positions: Floats
    shares: Floats
    rates: Floats
    min_rate: Any
    notes: tuple[str, ...] = ()
    objective: str = "min"
    active: NDArray[np.bool_] | None = None
    powers_mw: Floats | None = None
    lower_is_better: bool = False
    given_value: Any = field(default=None, repr=False)
    feasible: Any = True
    cost: Any = 0.0
    variables: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def sum_rate(self) -> Any:
        """The sum of the rates, in bit/s/Hz."""
        if self.rates is None:
            return None
        total = self.rates.sum(axis=-1)
        return float(total) if self.rates.ndim == 1 else total

    @property
    def value(self) -> Any:
        """The value of the scenario's objective, in its unit."""
        value = self.given_value
        value = OBJECTIVES[self.objective].value(self.rates) if value is None else value
        return float(value) if np.ndim(value) == 0 else value

    @property
    def score(self) -> Any:
        """The reward, which solvers raise. It is minus the value where lower is better."""
        return 0.0 - self.value if self.lower_is_better else self.value


def scored(scenario: Scenario, channel: np.ndarray | State, allocation: str = "optimal") -> Scored:
    """Score channels H (B, K, M), gains (B, M) or a problem's `State`, as the scenario asks."""
    if not isinstance(channel, State) and channel.ndim == 3 and scenario.scheme.takes_gains:
        channel = gains_of(channel)
    return scenario.goal.scored(scenario, channel, allocation)


def _shaped(arrays: Mapping[str, np.ndarray], batch: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {name: each.reshape(batch + each.shape[1:]) for name, each in arrays.items()}


def outcome_of(
    scenario: Scenario,
    channel: np.ndarray | State,
    placement: np.ndarray,
    batch: tuple[int, ...],
    allocation: str,
    notes: tuple[str, ...] = (),
    variables: Mapping[str, np.ndarray] | None = None,
) -> Outcome:
    """Score positions or slots (B, ...) on their `channel`, and shape the result as `batch`.

    `variables` (B, ...) are reported in the place of the channel's own.
    """
    found = scored(scenario, channel, one_of("allocation", allocation, ALLOCATIONS))
    if variables is None:
        names = channel.variables if isinstance(channel, State) else ()
        variables = {name: found.more[f"variable_{name}"] for name in names}
    cost = found.more.get("cost", np.zeros(len(placement)))
    feasible = cost == 0
    shares: Any = None
    rates: Any = None
    least: Any = None
    if found.rates is not None:
        feasible[scenario.goal.capped(scenario, found.min_rate)] = False
        shares = found.shares.reshape(*batch, scenario.n_devices)
        rates = found.rates.reshape(shares.shape)
        least = found.min_rate.reshape(batch) if batch else float(found.min_rate[0])
    placed: np.ndarray = placement.reshape(*batch, *placement.shape[1:])
    active: Any = None
    if placed.dtype == bool:
        active = placed
        placed = np.broadcast_to(scenario.slot_positions, active.shape).copy()
    more = _shaped(found.more, batch)
    return Outcome(
        positions=placed,
        shares=shares,
        rates=rates,
        min_rate=least,
        notes=notes,
        objective=scenario.objective,
        active=active,
        powers_mw=more.get("powers_mw"),
        lower_is_better=scenario.goal.lower_is_better,
        given_value=more.get("value"),
        feasible=feasible.reshape(batch) if batch else bool(feasible[0]),
        cost=cost.reshape(batch) if batch else float(cost[0]),
        variables=_shaped(variables, batch),
    )


def joined(parts: list[Outcome], batch: tuple[int, ...]) -> Outcome:
    """The outcomes of successive batches as one, with the leading dimensions `batch`."""

    def whole(arrays: list[np.ndarray]) -> Any:
        array = np.concatenate(arrays)
        return array.reshape(*batch, *array.shape[1:])

    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    names = (name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray))
    fields = {name: whole([getattr(part, name) for part in parts]) for name in names}
    variables = {
        name: whole([part.variables[name] for part in parts]) for name in parts[0].variables
    }
    return replace(parts[0], notes=notes, variables=variables, **fields)


def _in_step(
    layouts: Floats, placed: np.ndarray, name: str, more: Mapping[str, tuple[int, ...]]
) -> tuple[Floats, np.ndarray, tuple[int, ...]]:
    """Broadcast layouts and placements to one flat batch. Also return that batch's old shape.

    `more` has the leading dimensions of each variable.
    """
    try:
        batch = np.broadcast_shapes(layouts.shape[:-2], placed.shape[:-1], *more.values())
    except ValueError:
        others = "".join(f", the variable {key!r} with {shape}" for key, shape in more.items())
        raise ValueError(
            f"devices of shape {layouts.shape}{others} and {name} of shape {placed.shape} must "
            "have leading dimensions that broadcast"
        ) from None
    if layouts.shape[:-2] != batch:
        layouts = np.broadcast_to(layouts, batch + layouts.shape[-2:])
    layouts = np.require(layouts, requirements=["C", "W"]).reshape(-1, *layouts.shape[-2:])
    # A copy, since the outcome keeps it.
    placed = np.array(np.broadcast_to(placed, batch + placed.shape[-1:]), order="C")
    return layouts, placed.reshape(-1, placed.shape[-1]), batch


def _evaluated(
    scenario: Scenario, devices: Floats, placed: np.ndarray, allocation: str, variables: Any
) -> Outcome:
    """Score checked devices with checked positions or slots, and a user's `variables`."""
    sets = scenario.goal.variables_in(scenario)
    values = sets.checked(variables)
    name = scenario.antennas.name
    layouts, placed, batch = _in_step(devices, placed, name, sets.batch_shapes(values))
    if not values:
        judged = scenario.goal.judged(scenario, layouts, placed)
    else:  # the values as they were given, with no detour through their numbers
        for name, each in sets.sets.items():
            whole = np.broadcast_to(values[name], batch + each.shape)
            values[name] = whole.reshape(-1, *each.shape)
        terms = links.terms(scenario, layouts, scenario.antennas.places(scenario, placed))
        judged = state_of(scenario, layouts, placed, terms, values)
    return outcome_of(scenario, judged, placed, batch, allocation)


def evaluate(
    scenario: Scenario,
    devices: ArrayLike,
    positions: ArrayLike,
    allocation: str = "optimal",
    *,
    variables: Mapping[str, ArrayLike] | None = None,
) -> Outcome:
    """Score a placement of the antennas, by equation (5) of the paper.

    Nothing is drawn at random: the devices are where they are said to be, and no link is blocked or
    fades. Leading dimensions broadcast.

    Args:
        scenario: The room, the radio and the objective.
        devices: Their x and y in metres, shape (..., M, 2).
        positions: Each antenna's x in metres, guide after guide, shape (..., K·N).
        allocation: "optimal" shares for the objective, or "equal" ones.
        variables: For a `Problem` that has variables, the value of each by its name.

    Returns:
        The shares, the rates and the objective's value.

    Raises:
        ValueError: If a device is outside the room, or an antenna is off its guide or too near
            another. `project` repairs the antennas. Also if a variable is missing or outside
            its set.

    Example:
        >>> from pinch_env import Scenario, evaluate
        >>> round(evaluate(Scenario(), [[4, 1], [15.5, -3], [27, 4.5]], [5, 15, 26]).min_rate, 3)
        2.938
    """
    checked = checked_devices(scenario, devices), checked_positions(scenario, positions)
    return _evaluated(scenario, *checked, allocation, variables)


def evaluate_slots(
    scenario: Scenario,
    devices: ArrayLike,
    active: ArrayLike,
    allocation: str = "optimal",
    *,
    variables: Mapping[str, ArrayLike] | None = None,
) -> Outcome:
    """Score a choice of slots, as `evaluate` scores sliding antennas.

    Args:
        scenario: A scenario with `n_slots`.
        devices: Their x and y in metres, shape (..., M, 2).
        active: Which slots are on, guide after guide, as truth values of shape (..., K·S).
        allocation: "optimal" shares for the objective, or "equal" ones.
        variables: For a `Problem` that has variables, the value of each by its name.

    Returns:
        The shares, the rates and the objective's value.

    Raises:
        ValueError: If the scenario has no slots, or more than `n_antennas` of a guide are on.

    Example:
        >>> from pinch_env import Scenario, evaluate_slots
        >>> room = Scenario(n_devices=1, n_slots=3)  # at x = 5, 15 and 25 m
        >>> round(evaluate_slots(room, [[15, 0]], [False, True, False]).min_rate, 3)
        9.658
    """
    checked = checked_devices(scenario, devices), slots.checked_active(scenario, active)
    return _evaluated(scenario, *checked, allocation, variables)


def allocation_acts(scenario: Scenario) -> bool:
    """Whether equal shares give another score than optimal ones, tried on a few rooms."""
    keys = draws.episode_keys(0, 4, split=draws.Split.SAMPLING)
    devices = draws.layouts(scenario, keys)
    if not scenario.goal.has_rates(scenario):
        return False
    above = Placement.at_middle(scenario, scenario.antennas.above(scenario, devices))
    channel = scenario.goal.judged(scenario, devices, above)
    optimal, equal = (scored(scenario, channel, name).score for name in ("optimal", "equal"))
    return not np.allclose(optimal, equal, rtol=1e-12, atol=0) or np.ptp(optimal) == 0
