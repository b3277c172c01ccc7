"""Fixed pinches that switch on and off. `active` is boolean, (..., K·S), guide after guide.

The N of the channel is the number that are on in a guide, and a guide with none gives h = 0.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pinch_env.checks import Floats, finite_array
from pinch_env.kernels import slots as kernel
from pinch_env.physics import links, placement
from pinch_env.physics.channel import Complexes
from pinch_env.physics.geometry import by_guide
from pinch_env.scenario import MAX_SLOTS, Scenario
from pinch_env.scenario.tables import scenario_check

Bools = NDArray[np.bool_]


@scenario_check
def _check(scenario: Scenario) -> None:
    """Refuse slots that are too many or too close, and the effects that slots do not take."""
    if not scenario.n_slots:
        return
    if (count := scenario.n_positions) > MAX_SLOTS:
        raise ValueError(f"there may be {MAX_SLOTS} slots on all guides together, got {count}")
    closest = np.diff(np.sort(by_guide(scenario, scenario.slot_positions))).min(initial=np.inf)
    if closest < scenario.spacing * (1 - 1e-9):
        raise ValueError(
            f"two slots are {closest:g} m apart, closer than min_spacing={scenario.spacing:g} m"
        )
    if scenario.sensing == "power":
        raise ValueError(
            'what a slot would add follows from link phases, so slots need sensing="links"'
        )
    if scenario.device_speed_mps:
        raise ValueError(
            "slots are switched for devices that stand still; device_speed_mps must be 0"
        )


def checked_active(scenario: Scenario, active: ArrayLike) -> Bools:
    """Return `active` as truth values (..., K·S), or raise a ValueError if it is infeasible."""
    if scenario.n_slots is None:
        raise ValueError("this scenario has no slots; set n_slots, or use evaluate")
    array = finite_array("active", active)
    if array.shape[-1:] != (scenario.n_positions,) or not np.isin(array, (0, 1)).all():
        raise ValueError(
            f"active must hold {scenario.n_positions} truth values, one for each slot of each "
            f"guide, got {active!r:.120}"
        )
    if (most := by_guide(scenario, array).sum(axis=-1).max(initial=0)) > scenario.n_antennas:
        raise ValueError(
            f"{most:.0f} slots of one guide are on, but n_antennas={scenario.n_antennas} is the "
            f"most"
        )
    return array.astype(bool)


def positions(scenario: Scenario, count: int) -> Floats:
    """Return the x of every slot, repeated for `count` rooms, shape (count, K·S)."""
    return np.tile(scenario.slot_positions, (count, 1))


def terms(scenario: Scenario, devices: Floats) -> Complexes:
    """Every slot's links, shape (B, M, K·S)."""
    return links.terms(scenario, devices, positions(scenario, len(devices)))


def alone(scenario: Scenario, link_terms: Complexes) -> Complexes:
    """Each slot's h if it were the only one on, shape (B, K, S, M)."""
    scaled = link_terms * _root(scenario)[:, None]
    return np.ascontiguousarray(np.moveaxis(by_guide(scenario, scaled), 1, -1))


def normalised(sums: Complexes, counts: np.ndarray) -> Complexes:
    """Return a guide's h from the `sums` (..., M) over `counts` slots that split the power."""
    return sums * ((counts > 0) / np.sqrt(np.maximum(counts, 1)))[..., None]


def split_equally(scenario: Scenario) -> bool:
    """Whether a slot's link is the same whichever others are on. Switching one is then cheap."""
    return not any(each.of_slots for each in scenario.factors)


def weights(scenario: Scenario, on: Bools) -> np.ndarray:
    """The factor on each link of one guide's slots (..., S): 0 for those that are off."""
    found: np.ndarray = on
    for each in scenario.factors:
        if each.of_slots:
            found = found * each.of_slots(scenario, on)
    return found


def rows_of(scenario: Scenario, each: Complexes, on: Bools) -> Complexes:
    """A guide's row of H (..., C, M) for C choices `on` (..., C, S), from `alone` (..., S, M)."""
    sums = weights(scenario, on) @ np.ascontiguousarray(each).view(np.float64)
    return normalised(sums.view(np.complex128), on.sum(axis=-1))


def _root(scenario: Scenario) -> Floats:
    """Each device's √(η E_m / σ²), shape (M,)."""
    return np.sqrt(scenario.gain_scale * scenario.n_antennas)


def totals(scenario: Scenario, link_terms: Complexes, active: Bools) -> Complexes:
    """The sum (B, M, K) of the terms of each guide's slots that are on."""
    factors = weights(scenario, by_guide(scenario, active)).reshape(active.shape)
    return kernel.sums(link_terms, factors, scenario.n_waveguides)


def matrix(scenario: Scenario, link_terms: Complexes, active: Bools) -> Complexes:
    """Return the channel H (B, K, M) of the slots that are `active`."""
    return matrix_of_totals(scenario, totals(scenario, link_terms, active), active)


def matrix_of_totals(scenario: Scenario, sums: Complexes, active: Bools) -> Complexes:
    """Return the channel H (B, K, M) from what `totals` gave."""
    counts = np.count_nonzero(by_guide(scenario, active), axis=-1)
    return np.ascontiguousarray(normalised(sums.swapaxes(1, 2) * _root(scenario), counts))


def switched(
    scenario: Scenario, link_terms: Complexes, active: Bools, sums: Complexes
) -> Complexes:
    """Each guide's row of H once each of its slots is switched, shape (B, K, S, M)."""
    if split_equally(scenario):
        return kernel.switched(link_terms, active, sums, _root(scenario))
    each = alone(scenario, link_terms)
    on = by_guide(scenario, active)[:, :, None]
    count = on.shape[-1]
    step = max(1, 2**20 // active.size)  # keeps memory flat
    parts = (np.eye(min(step, count - s), count, s, bool) for s in range(0, count, step))
    return np.concatenate([rows_of(scenario, each, on ^ flips) for flips in parts], axis=2)


def may_switch(scenario: Scenario, active: Bools) -> Bools:
    """Tell which slots may be switched: those that are on, and all of a guide that has room."""
    on = by_guide(scenario, active)
    return (on | (on.sum(axis=-1, keepdims=True) < scenario.n_antennas)).reshape(active.shape)


def largest(scenario: Scenario, numbers: Floats) -> Bools:
    """The slots whose `numbers` (B, K·S) are above 0, and among the N largest of their guide."""
    on = numbers > 0
    if by_guide(scenario, on).sum(axis=-1).max(initial=0) > scenario.n_antennas:
        ranks = by_guide(scenario, -numbers).argsort(kind="stable").argsort()
        on &= ranks.reshape(on.shape) < scenario.n_antennas
    return on


def nearest(scenario: Scenario, places: Floats) -> Bools:
    """The slots nearest to `places` (B, K·n), guide by guide."""
    slots = by_guide(scenario, scenario.slot_positions)
    wanted = by_guide(scenario, places)
    picks = np.abs(wanted[..., None] - slots[:, None]).argmin(axis=-1)
    return (picks[..., None] == np.arange(slots.shape[-1])).any(axis=-2).reshape(len(places), -1)


def above(scenario: Scenario, devices: Floats) -> Bools:
    """The slot nearest to each device (B, M, 2), shared out as `placement.above` does."""
    count = min(scenario.n_antennas, -(-scenario.n_devices // scenario.n_waveguides))
    if scenario.guide_lines.across is None:  # one guide may be the nearest to all
        count = min(scenario.n_antennas, scenario.n_devices)
    return nearest(scenario, placement.above_on_guides(scenario, devices, count))


def uniform(scenario: Scenario, devices: Floats) -> Bools:
    """As many slots as may be on, evenly spread along each guide, for each layout (B, M, 2)."""
    n_slots = scenario.n_slots or 0
    count = min(scenario.n_antennas, n_slots)
    ranks = scenario.slot_positions[:n_slots].argsort().argsort()
    chosen = (2 * np.arange(count) + 1) * n_slots // (2 * count)
    return np.tile(np.isin(ranks, chosen), (len(devices), scenario.n_waveguides))


def spread(scenario: Scenario, unit: Floats) -> Bools:
    """Half of each guide's slots, or as many as may be on, picked by numbers (..., K·S)."""
    count = min(scenario.n_antennas, ((scenario.n_slots or 0) + 1) // 2)
    return by_guide(scenario, unit).argsort(axis=-1).reshape(unit.shape) < count


def shown(scenario: Scenario, placed: np.ndarray) -> Floats:
    """Any placement as positions, with NaN for a slot that is off."""
    return np.where(placed, scenario.slot_positions, np.nan) if placed.dtype == bool else placed
