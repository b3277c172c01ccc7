"""Links from the antennas to any points and at any carriers, for `State.links_to`.

The points take the place of a scenario's devices, so the formulas and the factors are the same.
"""

import functools
import warnings
from typing import Any

import numpy as np

from pinch_env.checks import Floats, finite_array, real_array
from pinch_env.kernels import channel as kernel
from pinch_env.physics import channel, factors, geometry
from pinch_env.physics.arrays import functions_for, like
from pinch_env.scenario import MAX_DEVICES, Scenario, changed_fields, unchecked

MAX_POINTS = MAX_DEVICES
"""Points times carriers, in one call."""


def checked_points(points: Any, antennas: Any) -> Any:
    """Return points as (B, P, 2 or 3), of the batch and the kind of `antennas` (B, K·N, 2)."""
    xp = functions_for(antennas)
    if xp is np or not hasattr(points, "requires_grad"):
        points = like(antennas, finite_array("the points of links_to", points))
    shape = tuple(points.shape)
    fits = len(shape) == 2 or (len(shape) == 3 and shape[0] in (1, len(antennas)))
    if not (fits and shape[-2] and shape[-1] in (2, 3)):
        raise ValueError(
            f"links_to takes points of shape ({len(antennas)}, P, 2) on the floor or "
            f"({len(antennas)}, P, 3), or the same without the batch; got shape {shape}"
        )
    whole = (len(antennas), *shape[-2:])
    return points if shape == whole else xp.broadcast_to(points, whole)


def warn_if_below_devices(scenario: Scenario, devices: Any, points: Any) -> None:
    """Warn of a point on the floor right below a raised device, for which it was likely meant."""
    if points.shape[-1] == 3 or not scenario.device_heights_m or not isinstance(points, np.ndarray):
        return
    is_below = (points[:1, :, None] == devices[:1, None]).all(axis=-1)
    if (is_below & (scenario.device_heights > 0)).any():
        warnings.warn(
            "links_to got a raised device's x and y, and takes that point to be on the floor; "
            "pass state.device_points, or a z of 0 if you mean the floor",
            stacklevel=3,
        )


def checked_carriers(scenario: Scenario, carrier_hz: Any, n_points: int) -> list[float]:
    """Return one carrier or several as a list, or raise a ValueError that names the limit."""
    carriers = real_array("carrier_hz", scenario.carrier_hz if carrier_hz is None else carrier_hz)
    if carriers.size * n_points > MAX_POINTS:
        raise ValueError(
            f"links_to takes at most {MAX_POINTS} points × carriers, got {n_points} × "
            f"{carriers.size}"
        )
    listed = carriers.ravel().tolist()
    if carriers.ndim > 1 or not listed or not all(1e6 <= each <= 1e13 for each in listed):
        raise ValueError(
            f"carrier_hz must be from 1e6 to 1e13 Hz, as one number or a list; got "
            f"{carrier_hz!r:.80}"
        )
    return listed


def is_by_index(scenario: Scenario) -> bool:
    """Whether a factor tells devices apart by more than their place, as a user's channel may."""
    return any(each.is_by_index(scenario) for each in scenario.factors)


def owners(scenario: Scenario, devices: Any, points: Any, given: Any) -> np.ndarray:
    """Return the index (P,) of the device that each of the `points` (B, P, 2 or 3) stands for."""
    count = points.shape[1]
    if given is not None:
        indices = np.asarray(given)
        is_valid = indices.dtype.kind in "iu" and indices.shape in ((), (count,))
        if not (is_valid and ((indices >= 0) & (indices < scenario.n_devices)).all()):
            raise ValueError(
                f"device must be an index below n_devices={scenario.n_devices}, or one for each of "
                f"the {count} points; got {given!r:.80}"
            )
        return np.broadcast_to(indices, count)
    if isinstance(scenario.tx_power_dbm, float) and not is_by_index(scenario):
        return np.zeros(count, int)  # all devices are alike
    points, devices = _numbers(points), _numbers(devices)
    is_at = (points[:, :, None, :2] == devices[:, None]).all(axis=(0, 3))
    if points.shape[-1] == 3:
        is_at &= np.isclose(points[..., 2:], scenario.device_heights, rtol=1e-6).all(axis=0)
    if count == scenario.n_devices and is_at.diagonal().all():  # even if two share a place
        return np.arange(count)
    if is_at.any(axis=1).all():
        return is_at.argmax(axis=1)
    if is_at[:, 1:].any():
        warnings.warn(
            "links_to got some devices among other points, and takes all for device 0, which "
            "differs from the others; pass device= to say which device each point stands for",
            stacklevel=3,
        )
    return np.zeros(count, int)


def _changed(scenario: Scenario, **fields: Any) -> Scenario:
    """Return the scenario with other fields. The antennas keep their spacing at any carrier."""
    return unchecked(changed_fields(scenario) | {"min_spacing": scenario.spacing} | fields)


@functools.lru_cache(maxsize=2 * MAX_POINTS)
def at_carrier(scenario: Scenario, carrier_hz: float) -> Scenario:
    """Return the same room at another carrier."""
    return _changed(scenario, carrier_hz=carrier_hz)


@functools.lru_cache(maxsize=256)
def with_devices_at(scenario: Scenario, heights: tuple[float, ...]) -> Scenario:
    """Return the same room with a device at each of the `heights`.

    Unless they are as many as its own, all have device 0's power.
    """
    is_whole = len(heights) == scenario.n_devices
    power = scenario.tx_power_dbm if is_whole else float(np.ravel(scenario.tx_power_dbm)[0])
    fields = {"device_heights_m": heights, "tx_power_dbm": power, "layout": None}
    return _changed(scenario, n_devices=len(heights), **fields)


def _known_factors(scenario: Scenario, points: Floats, heights: Floats, positions: Floats) -> Any:
    """Return the product (B, P, K·N) of the factors that a planner may know."""
    if (heights == heights[0]).all():
        room = with_devices_at(scenario, tuple(heights[0].tolist()))
        return factors.product(room, points, positions, None)
    rows = zip(points[:, None], heights[:, None], positions[:, None], strict=True)
    return np.concatenate([_known_factors(scenario, *row) for row in rows])


def _numbers(array: Any) -> Floats:
    return np.array(
        array if isinstance(array, np.ndarray) else array.numpy(force=True), float, order="C"
    )


def links(scenario: Scenario, positions: Any, points: Any, carriers: list[float]) -> list[Any]:
    """Return the links (B, P, K·N) at each carrier, of antennas at `positions` (B, K·N).

    They are scaled as those of device 0, and have the factors that a planner may know.
    """
    floor = points[..., :2]
    heights = points[..., 2] if points.shape[-1] == 3 else 0 * points[..., 0]
    seen = geometry.of_points(scenario, floor, heights)
    places = (
        np.array(geometry.fed(scenario, positions)) if isinstance(positions, np.ndarray) else None
    )
    found = []
    for carrier in carriers:
        room = scenario if carrier == scenario.carrier_hz else at_carrier(scenario, carrier)
        terms: Any
        if places is not None:
            terms = kernel.terms(room.link_constants, *seen, places)
        else:
            terms = channel.term(room, *channel.paths(room, seen, positions))
        if factors.are_known(room):  # on tensors, those that are served have no slope
            factor = _known_factors(room, *map(_numbers, (floor, heights, positions)))
            terms = terms * like(terms, factor)
        found.append(terms * float(room.gain_scale[0]) ** 0.5)
    if points.shape[-1] == 3 and not functions_for(positions).isfinite(found[0]).all():
        raise ValueError("a point of links_to lies on an antenna")
    return found
