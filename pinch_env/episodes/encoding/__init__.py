"""Between metres and the numbers in [−1, 1] that policies read and write. Batch first."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pinch_env.checks import Floats, finite_array, real_array
from pinch_env.kernels import observation as kernel
from pinch_env.kernels.observation import PAIR_FEATURES
from pinch_env.physics import factors, geometry
from pinch_env.physics.channel import Complexes
from pinch_env.physics.geometry import Geometry, by_guide
from pinch_env.physics.placement import Placement
from pinch_env.physics.variables import Variables
from pinch_env.scenario import Scenario

Singles = NDArray[np.float32]

MAX_MOVE_WAVELENGTHS = 256
_MOVE_KNEE_WAVELENGTHS = 0.25  # moves are linear in the action below this, geometric above
_MOVE_RATE = math.asinh(MAX_MOVE_WAVELENGTHS / _MOVE_KNEE_WAVELENGTHS)


def shaped_actions(
    actions: ArrayLike, shape: tuple[int, ...], scenario: Scenario | None = None
) -> Floats:
    """Check that actions have exactly this shape, and return them as rows.

    With a scenario, the error for another shape also names its problem's variables.
    """
    array = real_array("action", actions)
    if array.shape != shape:
        sets = scenario.goal.variables_in(scenario).sets if scenario else {}
        more = "".join(f", then {each.size} for {name!r}" for name, each in sets.items())
        raise ValueError(
            f"action must have shape {shape}, one value in [-1, 1] for each antenna{more}, "
            f"got shape {array.shape}"
        )
    return array[None] if array.ndim == 1 else array.reshape(-1, shape[-1])


def observation_rows(observation: ArrayLike, size: int) -> tuple[Floats, bool]:
    """One observation or a batch, as rows (B, size); and whether it was a single one."""
    array = finite_array("observation", observation)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise ValueError(
            f"observation must have shape ({size},) or (batch, {size}), got shape {array.shape}"
        )
    return array.reshape(-1, size), array.ndim == 1


def encode_devices(scenario: Scenario, devices: Floats) -> Singles:
    """Devices (B, M, 2) as x₁, y₁, x₂, y₂, … scaled to the area."""
    return kernel.scaled_devices(devices, scenario.length, scenario.width)


def decode_devices(scenario: Scenario, observations: Floats | Singles) -> Floats:
    """The devices (B, M, 2) at the head of any environment's observations."""
    devices = observations[:, : 2 * scenario.n_devices].astype(np.float64, "C")
    devices.clip(-1, 1, out=devices)
    x, y = devices.reshape(-1, 2).T  # NumPy is slow on a last axis of length 2
    x += 1
    x *= scenario.length / 2
    y *= scenario.width / 2
    return devices.reshape(-1, scenario.n_devices, 2)


def encode_positions(scenario: Scenario, positions: np.ndarray) -> Singles:
    """The one-step action that asks for `positions`, or for the slots that are on."""
    return scenario.antennas.encoded(scenario, positions).astype(np.float32)


def with_numbers(of_antennas: Singles, placement: Placement) -> Singles:
    """Return whole actions: the antennas' part, and then a placement's variables."""
    if placement.numbers is None:
        return of_antennas
    return np.concatenate([of_antennas, placement.numbers], axis=-1, dtype=np.float32)


def split(scenario: Scenario, actions: Floats | Singles) -> tuple[Floats, Floats]:
    """Split actions (B, `n_actions`) into the antennas' part, and the variables' numbers."""
    array = finite_array("action", actions)
    of_antennas, numbers = array[..., : scenario.n_positions], array[..., scenario.n_positions :]
    return np.ascontiguousarray(of_antennas), within(numbers, 1)


def encode_placement(scenario: Scenario, placement: Placement) -> Singles:
    """The one-step actions that ask for a `placement`."""
    return with_numbers(encode_positions(scenario, placement.positions), placement)


def decode_placement(
    scenario: Scenario, actions: Floats | Singles, sets: Variables | None = None
) -> Placement:
    """The placements that one-step actions ask for, with the scenario's variables or `sets`."""
    sets = sets or scenario.goal.variables_in(scenario)
    if not sets.size and actions.shape[-1] == scenario.n_positions:
        return Placement(decode_positions(scenario, real_array("action", actions)), sets=sets)
    of_antennas, numbers = split(scenario, actions)
    return Placement(
        decode_positions(scenario, of_antennas), sets=sets, numbers=numbers if sets.size else None
    )


def decode_positions(scenario: Scenario, actions: Floats) -> np.ndarray:
    """One-step actions (B, N) mapped onto their guides, clipped, sorted and projected.

    With slots, the result says which are on.
    """
    return scenario.antennas.decoded(scenario, actions)


def encode_moves(wavelengths: Floats) -> Singles:
    """The multi-step action that moves by this many wavelengths, or as far as it can."""
    actions = np.arcsinh(wavelengths / _MOVE_KNEE_WAVELENGTHS) / _MOVE_RATE
    return np.clip(actions, -1, 1).astype(np.float32)


def linear_moves(metres: Floats, reach: float) -> Singles:
    """The action that moves by so many metres, or as far as it can, where 1 stands for `reach`."""
    return within(metres / max(reach, 1e-300), 1).astype(np.float32)


def within(values: Floats, limit: float) -> Floats:
    """Clip `values` to ±`limit`. `np.clip` would take a tenth of a single environment's step."""
    return np.minimum(np.maximum(values, -limit), limit)


def decode_moves(actions: Floats) -> Floats:
    """The moves, in wavelengths, that multi-step actions ask for."""
    return _MOVE_KNEE_WAVELENGTHS * np.sinh(_MOVE_RATE * within(actions, 1))


class FeedbackLayout(NamedTuple):
    """Where each part of a multi-step observation lies. Its last number is the guide's sign."""

    devices: slice
    positions: slice
    snr: slice
    pairs: slice
    size: int
    between: slice = slice(0, 0)
    """With several guides, the phases between them."""


def feedback_layout(n_devices: int, n_antennas: int, n_waveguides: int = 1) -> FeedbackLayout:
    """Say where each part lies in the link feedback of a system with these sizes."""
    snr = 2 * n_devices + n_waveguides * n_antennas
    pairs = snr + n_devices
    between = pairs + PAIR_FEATURES * n_devices * n_waveguides * n_antennas
    end = between + (2 * n_devices * n_waveguides if n_waveguides > 1 else 0)
    return FeedbackLayout(
        devices=slice(0, 2 * n_devices),
        positions=slice(2 * n_devices, snr),
        snr=slice(snr, pairs),
        pairs=slice(pairs, between),
        size=end + 1,
        between=slice(between, end),
    )


def layout_of(scenario: Scenario) -> FeedbackLayout:
    """Return the `feedback_layout` of a scenario."""
    return feedback_layout(scenario.n_devices, scenario.n_antennas, scenario.n_waveguides)


def unit(values: Complexes) -> Complexes:
    """Scale complex `values` to the size 1, keeping their phases. A zero becomes 1."""
    size = np.abs(values)
    return np.where(size > 0, values / np.where(size > 0, size, 1), 1)


def against_strongest(sums: Complexes) -> Complexes:
    """A device's sums over each guide (B, M, K), turned so that its strongest is real."""
    strongest = np.take_along_axis(sums, np.abs(sums).argmax(axis=-1)[..., None], -1)
    return sums * unit(strongest).conj()


def link_scale(scenario: Scenario) -> float:
    """What an observation multiplies a link's term by, so that it lies in [−1, 1]."""
    return scenario.clearance / factors.headroom(scenario)


def encode_feedback(
    scenario: Scenario,
    seen: Floats,
    positions: Floats,
    terms: Complexes,
    at_hand: Geometry | None = None,
) -> Singles:
    """The multi-step observation, from what the base station knows and nothing else."""
    scale = scenario.gain_scale
    if scenario.factors and (headroom := factors.headroom(scenario)) > 1:
        terms = terms / headroom
        scale = scale * headroom**2
    room = (
        scenario.link_constants,
        scale,
        scenario.length,
        scenario.width,
        scenario.guide_lines.ranges,
    )
    along, offset = at_hand or geometry.of(scenario, seen)
    places = geometry.fed(scenario, positions)
    out = kernel.feedback(terms, *room, seen, along, offset, positions, places)
    if scenario.n_waveguides > 1:
        sums = against_strongest(np.einsum("...n->...", by_guide(scenario, terms)))
        sums /= np.maximum(sums.real.max(axis=-1, keepdims=True), 1e-300)
        out[:, layout_of(scenario).between] = sums.view(np.float64).reshape(len(out), -1)
    return out


def observed_positions(scenario: Scenario, observations: Floats | Singles) -> Floats:
    """The antennas (B, K·N) in a multi-step observation."""
    scaled = observations[:, layout_of(scenario).positions].astype(np.float64)
    return (scaled + 1) * (scenario.guide_lines.antenna_ranges / 2)


def decode_feedback(scenario: Scenario, observations: Floats) -> tuple[Floats, Floats, Complexes]:
    """Devices, positions and link terms (up to one phase a device) from observations."""
    layout = layout_of(scenario)
    shape = (len(observations), scenario.n_devices, -1)
    pairs = observations[:, layout.pairs].reshape(*shape, PAIR_FEATURES)
    terms = (pairs[..., 0] + 1j * pairs[..., 1]).astype(np.complex128) / link_scale(scenario)
    if scenario.n_waveguides > 1:
        sums = observations[:, layout.between].reshape(*shape, 2)
        terms *= np.repeat(unit(sums[..., 0] + 1j * sums[..., 1]), scenario.n_antennas, axis=-1)
    return decode_devices(scenario, observations), observed_positions(scenario, observations), terms
