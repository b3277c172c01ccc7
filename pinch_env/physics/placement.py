"""Feasible placements (C1, C2): the check, the projection and the simple starts."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array
from pinch_env.kernels import placement as kernel
from pinch_env.physics.channel import by_guide
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import scenario_check

_SLACK_M = 1e-9  # rounding, not repair


@scenario_check
def _check_guides(scenario: Scenario) -> None:
    """Refuse guides that coincide, or that are too short for their antennas."""
    places = scenario.waveguide_y_m
    if places is not None and len(set(places)) < scenario.n_waveguides:
        raise ValueError(f"waveguide_y_m puts two guides in one place: {places}")
    count = scenario.n_antennas
    spacing = scenario.spacing
    length = scenario.guide_length
    if (needed := (count - 1) * spacing) > length * (1 + 1e-12) and not scenario.n_slots:
        raise ValueError(
            f"n_antennas={count} at min_spacing={spacing:g} m need {needed:g} m of waveguide, but "
            f"a guide of {length:g} m fits at most {math.floor(length / spacing) + 1}"
        )


def _shaped(scenario: Scenario, positions: ArrayLike) -> Floats:
    """Return `positions` as finite floats of shape (..., K·N), or raise a ValueError."""
    if scenario.n_slots is not None:
        raise ValueError(
            "this scenario's antennas are fixed slots: say which are on, as for evaluate_slots"
        )
    array = finite_array("positions", positions)
    if array.shape[-1:] != (scenario.n_positions,):
        guides = f" on each of {scenario.n_waveguides} guides" if scenario.n_waveguides > 1 else ""
        raise ValueError(
            f"positions must have shape ({scenario.n_positions},), one x for each of "
            f"n_antennas={scenario.n_antennas}{guides}, got shape {array.shape}"
        )
    return array


def from_feeds(scenario: Scenario, positions: Floats) -> Floats:
    """Positions (..., K·N) as distances from their feeds, shape (..., K, N)."""
    return by_guide(scenario, positions) - scenario.guides[:, :1]


def in_room(scenario: Scenario, distances: Floats) -> Floats:
    """Turn distances from the feeds (..., K, N) into positions in the room (..., K·N)."""
    return (distances + scenario.guides[:, :1]).reshape(
        *distances.shape[:-2], scenario.n_waveguides * distances.shape[-1]
    )


def ordered(scenario: Scenario, positions: Floats) -> Floats:
    """Sort positions (..., K·N) within each guide."""
    return np.sort(by_guide(scenario, positions), axis=-1).reshape(positions.shape)


def checked_positions(scenario: Scenario, positions: ArrayLike) -> Floats:
    """`positions` as floats of shape (..., K·N), in any order within a guide, if feasible."""
    array = _shaped(scenario, positions)
    x = np.sort(by_guide(scenario, array), axis=-1)
    fed = scenario.guides[:, :1]
    off = (x < fed - _SLACK_M) | (x > fed + scenario.guide_length + _SLACK_M)
    if off.any():
        feed = fed[np.argwhere(off)[0][-2], 0]
        raise ValueError(
            f"an antenna at {x[off][0]:.10g} m is off the waveguide: its position must be in "
            f"[{feed:g}, {feed + scenario.guide_length:g}] metres"
        )
    close = np.diff(x, axis=-1) < scenario.spacing - _SLACK_M
    if close.any():
        raise ValueError(
            f"antennas at {x[..., :-1][close][0]:.10g} and {x[..., 1:][close][0]:.10g}"
            f" m are closer than the minimum spacing of {scenario.spacing:.6g} m; "
            "pinch_env.project gives the nearest feasible placement"
        )
    return array


def pushed(scenario: Scenario, positions: Floats) -> Floats:
    """The nearest feasible placement in the same order: antennas that meet push each other."""
    if scenario.has_one_guide and positions.ndim == 2:
        return kernel.project(positions, scenario.spacing, scenario.length)
    distances = from_feeds(scenario, positions)
    rows = distances.reshape(-1, distances.shape[-1])
    return in_room(
        scenario,
        kernel.project(rows, scenario.spacing, scenario.guide_length).reshape(distances.shape),
    )


def project(scenario: Scenario, positions: ArrayLike) -> Floats:
    """Find the feasible placement that is nearest to the given one.

    Args:
        scenario: The guides, and the least spacing of their antennas.
        positions: Each antenna's x in metres, guide after guide, shape (..., K·N).

    Returns:
        Positions of the same shape that lie on their guides and keep the spacing, sorted within
        each guide.

    Raises:
        ValueError: If the shape is wrong, a position is not finite, or the scenario has slots.

    Example:
        >>> from pinch_env import Scenario, project
        >>> project(Scenario(min_spacing=1), [15, 15, 40]).tolist()
        [14.5, 15.5, 30.0]
    """
    return pushed(scenario, ordered(scenario, _shaped(scenario, positions)))


def spread(scenario: Scenario, unit: Floats) -> Floats:
    """Numbers in [0, 1], shape (..., K·N), as a feasible placement along the guides."""
    return project(scenario, in_room(scenario, by_guide(scenario, unit) * scenario.guide_length))


def in_phase_spacing(scenario: Scenario) -> float:
    """The least spacing in metres at which two antennas are in phase for a device below them."""
    guided = scenario.wavelength / scenario.refractive_index
    return guided * math.ceil(scenario.spacing / guided)


def _served(scenario: Scenario, devices: Floats) -> np.ndarray:
    """Which devices each guide looks after, shape (..., K, M). Each guide has at least one."""
    count = scenario.n_devices
    guides = scenario.n_waveguides
    if scenario.arrangement == "segments":  # those below it, or else the nearest
        middles = scenario.guides[:, :1] + scenario.guide_length / 2
        beyond = np.maximum(
            np.abs(devices[..., None, :, 0] - middles) - scenario.guide_length / 2, 0
        )
        return beyond == beyond.min(axis=-1, keepdims=True)
    rank = devices[..., 1].argsort(axis=-1, kind="stable").argsort(axis=-1)[..., None, :]
    place = scenario.guides[:, 1].argsort().argsort()[:, None]
    if count < guides:
        return rank == (2 * place + 1) * count // (2 * guides)
    return (place * count // guides <= rank) & (rank < (place + 1) * count // guides)


def above_on_guides(scenario: Scenario, devices: Floats, count: int) -> Floats:
    """Places for `count` antennas on each guide, not yet feasible. Shape (..., K·count)."""
    served = _served(scenario, devices)
    x = np.sort(np.where(served, devices[..., None, :, 0], np.inf), axis=-1)
    owners = served.sum(axis=-1, keepdims=True)
    n = np.arange(count)
    is_short = count <= owners
    first = np.where(is_short, n * owners // count, n % owners)
    last = np.where(is_short, (n + 1) * owners // count - 1, first)
    middle = (np.take_along_axis(x, first, -1) + np.take_along_axis(x, last, -1)) / 2
    spare = np.where(is_short, 0, n // owners) * in_phase_spacing(scenario)
    distances = middle - scenario.guides[:, :1]
    inward = np.where(distances < scenario.guide_length / 2, 1, -1)
    return in_room(scenario, np.clip(distances, 0, scenario.guide_length) + inward * spare)


def above(scenario: Scenario, devices: Floats) -> Floats:
    """An antenna above each device, shape (..., N).

    Spare antennas join the weakest devices first, in phase with the one already there. With too
    few, neighbours along the waveguide form N groups, and an antenna sits amid each.
    Parallel guides share the devices out in order of y, and a segment takes those below it.
    """
    if not scenario.has_one_guide:
        return project(scenario, above_on_guides(scenario, devices, scenario.n_antennas))
    n_devices = scenario.n_devices
    n_antennas = scenario.n_antennas
    if n_antennas <= n_devices:
        x = np.sort(devices[..., 0], axis=-1)
        edges = np.arange(n_antennas + 1) * n_devices // n_antennas
        return project(scenario, (x[..., edges[:-1]] + x[..., edges[1:] - 1]) / 2)
    strength = scenario.gain_scale / (devices[..., 1] ** 2 + scenario.height**2)
    x = np.take_along_axis(devices[..., 0], np.argsort(strength, axis=-1, kind="stable"), axis=-1)
    rounds, owners = np.divmod(np.arange(n_antennas), n_devices)
    inward = np.where(x[..., owners] < scenario.length / 2, 1, -1)
    return project(scenario, x[..., owners] + inward * rounds * in_phase_spacing(scenario))


def uniform(scenario: Scenario, devices: Floats) -> Floats:
    """Antennas at the middles of N equal stretches, whatever the layout. Shape (..., N)."""
    middles = (np.arange(scenario.n_antennas) + 0.5) * scenario.guide_length / scenario.n_antennas
    shape = (*devices.shape[:-2], scenario.n_waveguides, scenario.n_antennas)
    return project(scenario, in_room(scenario, np.broadcast_to(middles, shape)))
