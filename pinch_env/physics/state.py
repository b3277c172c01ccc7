"""All that a problem may look at: the nodes, the antennas, their links and the variables."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels.channel import gains_of
from pinch_env.physics import channel, slots
from pinch_env.physics.arrays import functions_for, like
from pinch_env.scenario import Scenario


def _read_only(array: Any) -> Any:
    """Return a view that a user's function cannot write to. A tensor stays as it is."""
    if isinstance(array, np.ndarray):
        array = array.view()
        array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class State:
    """A batch of B real placements, as the functions of a `Problem` get it.

    The arrays are NumPy's and read-only. In `differentiable.score` they are tensors.

    Args:
        scenario: The room and the radio. For a fixed array, it has a guide for each element, with
            that element as its one antenna.
        devices: Every node, served or not, where it truly is. In metres, shape (B, M, 2).
        antennas: Each antenna's x and y in metres, guide after guide, shape (B, K·N, 2).
        links: Each complex link with every factor, shape (B, M, K·N). A guide's links sum to its
            entry of `channel`. With slots there are K·S, and those that are off are 0.
        variables: What the policy chose beside the positions, by name, each with the batch first.
        allocation: The shares behind `rates`, which are "optimal" or "equal".

    Example:
        >>> import numpy as np
        >>> from pinch_env import Scenario, State
        >>> room = Scenario(n_devices=1, n_antennas=2)
        >>> state = State(room, np.zeros((1, 1, 2)), np.zeros((1, 2, 2)), np.array([[[1, 2j]]]))
        >>> state.channel.tolist()
        [[[(1+2j)]]]
    """

    scenario: Scenario
    devices: Any
    antennas: Any
    links: Any
    variables: Mapping[str, Any] = field(default_factory=dict)
    allocation: str = "optimal"

    def __post_init__(self) -> None:
        for name in ("devices", "antennas", "links"):
            object.__setattr__(self, name, _read_only(getattr(self, name)))
        variables = {name: _read_only(values) for name, values in self.variables.items()}
        object.__setattr__(self, "variables", variables)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The problem's defaults, with the scenario's `parameters` in their place."""
        return {**self.scenario.goal.parameters, **self.scenario.parameters}

    @cached_property
    def channel(self) -> Any:
        """H, shape (B, K, M). Its squared size is an SNR, with the power and the noise in it."""
        links = channel.by_guide(self.scenario, self.links)
        return _read_only(functions_for(links).einsum("bmkn->bkm", links))

    @cached_property
    def _sharing(self) -> tuple[Floats, Floats]:
        matrix = np.array(self.channel, np.complex128, order="C")
        given = gains_of(matrix) if self.scenario.scheme.takes_gains else matrix
        return self.scenario.goal.rates(self.scenario, given, self.allocation)

    @cached_property
    def rates(self) -> Any:
        """Each device's rate in bit/s/Hz under the access scheme, shape (B, M).

        They are computed only if they are asked for, and they treat every device as served.
        """
        return _read_only(self._sharing[1])


def shares_and_rates(state: State) -> tuple[Floats, Floats]:
    """Return copies of the devices' shares and rates (B, M) under the access scheme."""
    shares, rates = state._sharing
    return shares.copy(), rates.copy()


def with_variables(state: State, variables: Mapping[str, Any]) -> State:
    """Return a state like this one with other variables. What it has computed is kept."""
    if not variables:
        return state
    other = copy.copy(state)
    object.__setattr__(other, "variables", {k: _read_only(v) for k, v in variables.items()})
    return other


def rows_of(state: State, rows: np.ndarray) -> State:
    """Return some `rows` of a state without variables, given by their indices."""
    arrays = (each.take(rows, axis=0) for each in (state.devices, state.antennas, state.links))
    return State(state.scenario, *arrays, allocation=state.allocation)  # type: ignore[misc]


def state_of(
    scenario: Scenario, devices: Any, placement: Any, terms: Any, variables: Mapping[str, Any]
) -> State:
    """Make the state of positions or slots (B, ...), whose links have the `terms` (B, M, K·N)."""
    links = terms * like(terms, np.sqrt(scenario.gain_scale)[:, None])
    x = placement
    if not scenario.antennas.slide:
        on = channel.by_guide(scenario, placement)
        split = np.sqrt(scenario.n_antennas / np.maximum(on.sum(axis=-1, keepdims=True), 1))
        links *= (slots.weights(scenario, on) * split).reshape(len(on), 1, -1)
        x = slots.positions(scenario, len(on))
    xp = functions_for(x)
    y = xp.broadcast_to(channel.feeds(scenario, x)[:, 1], x.shape)
    return State(scenario, devices, xp.stack([x, y], axis=-1), links, variables)
