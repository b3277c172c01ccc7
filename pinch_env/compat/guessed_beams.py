"""The formula of `physics.variables.beams`, for beams that have only sizes.

Which axis is the feeds, and whom each stream is for, are options that the sizes allow.
"""

import math
from typing import NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import beams as kernel
from pinch_env.physics.state import State
from pinch_env.scenario import Scenario

HOLDS = ("sent shares", "received shares", "received")
"""What stays the same when the channel changes. A sum rate does best with the first, the least of
the rates with the second, and targets for the SINRs with the third."""
_MOST_NODES = 64


class Convention(NamedTuple):
    """How a problem uses its beams, which it does not say, and what to hold while antennas move."""

    last_axis: bool
    """Where two axes could be the feeds, whether it is the last."""
    conjugate: bool
    """Whether a node hears hᴴw, and not hᵀw."""
    hold: str


def feed_axes(scenario: Scenario, shape: tuple[int, ...]) -> list[int]:
    """List the axes of a beam's shape that have an entry for each guide, or else each antenna."""
    for feeds in (scenario.n_waveguides, scenario.n_positions):
        if axes := [axis for axis, size in enumerate(shape or (1,)) if size == feeds]:
            return axes if scenario.n_devices <= _MOST_NODES else []
    return []


class Steering:
    """The formula above, for beams of one `shape` that has `feed_axes`."""

    def __init__(self, scenario: Scenario, shape: tuple[int, ...], convention: Convention) -> None:
        self.convention = convention
        self.nodes = scenario.n_devices
        self._shape = shape
        shape = shape or (1,)
        self._axis = feed_axes(scenario, shape)[-1 if convention.last_axis else 0]
        self._feeds = shape[self._axis]
        self._others = shape[: self._axis] + shape[self._axis + 1 :]
        self.streams = math.prod(self._others)

    def channel(self, state: State) -> np.ndarray:
        """Return H (B, K, M) as the problem's beams meet it."""
        found = state.channel if self._feeds == state.scenario.n_waveguides else state.links.mT
        return np.array(found.conj() if self.convention.conjugate else found, order="C")

    def beams(
        self, state: State, total: Floats, powers: Floats, null_weights: Floats, targets: np.ndarray
    ) -> np.ndarray:
        """Return the beams (B, ...) in states without variables.

        `powers` (B, J) are what the convention holds. Shares are scaled to the `total` (B,), and
        SNRs only down to the power 1. `null_weights` (B, M) are Λ times each node's ‖h‖², and
        `targets` (B, M, J) is C.
        """
        anchors = np.arange(self.streams) * self.nodes // self.streams
        beams, gains = kernel.directions(self.channel(state), 1 / null_weights, targets, anchors)
        if self.convention.hold != "sent shares":
            powers = powers / gains
        asked = np.einsum("bj->b", powers)
        scale = 1 / np.maximum(asked, 1) if self.convention.hold == "received" else total / asked
        beams *= np.sqrt(powers * scale[:, None])[:, None]
        beams = beams.reshape(len(beams), self._feeds, *self._others)
        return np.moveaxis(beams, 1, 1 + self._axis).reshape(len(beams), *self._shape)
