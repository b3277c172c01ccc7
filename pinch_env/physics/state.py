"""All that a problem may look at: the nodes, the antennas, their links and the variables."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels.channel import gains_of
from pinch_env.physics import geometry, point_links
from pinch_env.physics.arrays import functions_for, like
from pinch_env.scenario import Scenario


def _read_only(array: Any) -> Any:
    """Return a view that a user's function cannot write to. A tensor stays as it is."""
    if isinstance(array, np.ndarray):
        array = array.view()
        array.flags.writeable = False
    return array


def _all_read_only(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _read_only(each) for name, each in arrays.items()}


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
            entry of `channel`. With slots there are K·S, and those that are off are 0. A path of
            length r has the phase exp(+jkr).
        variables: What the policy chose beside the positions, by name, each with the batch first.
        allocation: The shares behind `rates`, which are "optimal" or "equal".
        settings: For `links_to`: the positions or the slots that are on, or an array's phases.
        radiate: For `links_to` on a fixed array: a function from the settings, some points and a
            list of carriers to the links at each carrier.
        memory: For a `DynamicProblem`, what the last step handed on, by name, with the batch first.
        draws: For a `DynamicProblem`, this step's uniform numbers in [0, 1), by name.
        moved: For a `DynamicProblem`, the metres that each antenna moved in this step, (B, K·N).
        step: For a `DynamicProblem`, the step's number from 0, shape (B,).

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
    settings: Any = field(default=None, repr=False)
    radiate: Callable[[Any, Any, list[float]], list[Any]] | None = field(default=None, repr=False)
    memory: Mapping[str, Any] = field(default_factory=dict)
    draws: Mapping[str, Any] = field(default_factory=dict)
    moved: Any = None
    step: Any = None
    points_asked = 0
    """The points × carriers that `links_to` has been asked for."""
    carriers_asked = ()
    """The carriers that it has been asked for, each once."""
    most_points = cast(Any, None)
    """The points (B, P, 2 or 3) of the call of it that had the most."""
    rates_were_read = False
    """Whether `rates` has been asked for. Reports show no rates for a problem that never does."""

    def __post_init__(self) -> None:
        own = vars(self)
        own.update({name: _read_only(own[name]) for name in ("devices", "antennas", "links")})
        own["variables"] = _all_read_only(self.variables)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The problem's defaults, with the scenario's `parameters` in their place."""
        return self.scenario.all_parameters

    @property
    def device_points(self) -> Any:
        """Each device's x, y and height in metres, shape (B, M, 3), as `links_to` takes them."""
        x, y = self.devices[..., 0], self.devices[..., 1]
        z = 0 * x + like(x, self.scenario.device_heights)
        return functions_for(x).stack([x, y, z], axis=-1)

    @cached_property
    def channel(self) -> Any:
        """H, shape (B, K, M). Its squared size is an SNR, with the power and the noise in it."""
        links = geometry.by_guide(self.scenario, self.links)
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
        object.__setattr__(self, "rates_were_read", True)
        return _read_only(self._sharing[1])

    def links_to(self, points: Any, carrier_hz: Any = None, *, device: Any = None) -> Any:
        """Return the antennas' links to other points, such as a surface or a warden's places.

        They have the guide's loss, coupling, obstacles and the known part of your own channel, and
        nothing random. Each point has the power of one device, and its part of that channel.
        For the devices themselves, this takes about as long as making `links` does.

        Args:
            points: Their x and y on the floor (B, P, 2), or their x, y and z (B, P, 3), in metres.
                Without the batch, the same points count for every placement. For the devices
                themselves, pass `device_points`.
            carrier_hz: Another carrier, which changes λ in the phases and in the path loss. A list
                of C carriers adds an axis behind the batch.
            device: The index of that device, for all points or for each. Left unset, points that
                all lie where devices are stand for those, and any others for device 0.

        Returns:
            Complex links of shape (B, P, K·N), or (B, C, P, K·N). Slots that are off have 0.

        Raises:
            ValueError: If a shape is wrong, a point lies on an antenna, or there are more than 4096
                points × carriers.

        Example:
            >>> import pinch_env
            >>> def echo(state):
            ...     return state.links_to([[10, 2, 1]]).sum((1, 2)).real
            >>> pinch_env.register_objective("echo", pinch_env.Problem(echo))
            >>> room = pinch_env.Scenario(n_devices=1, objective="echo")
            >>> round(pinch_env.evaluate(room, [[4, 1]], [5, 15, 26]).value, 4)
            5.4834
        """
        if self.settings is None:
            raise ValueError(
                "links_to needs the state of a placement, and this one has no settings"
            )
        points = point_links.checked_points(points, self.antennas)
        point_links.warn_if_below_devices(self.scenario, self.devices, points)
        carriers = point_links.checked_carriers(self.scenario, carrier_hz, points.shape[1])
        vars(self)["points_asked"] = self.points_asked + len(carriers) * points.shape[1]
        if self.most_points is None or points.shape[1] > self.most_points.shape[1]:
            vars(self)["most_points"] = points
        if carrier_hz is not None:
            vars(self)["carriers_asked"] = tuple(dict.fromkeys([*self.carriers_asked, *carriers]))
        scenario = self.scenario
        owners = point_links.owners(scenario, self.devices, points, device)
        if not point_links.is_by_index(scenario) or list(owners) == [*range(scenario.n_devices)]:
            found = self._links_by_index(points, carriers)
        else:  # such a channel takes a whole layout, so let all of its devices stand at the point
            each = (points[:, [p] * scenario.n_devices] for p in range(len(owners)))
            tables = [self._links_by_index(layout, carriers) for layout in each]
            found = [
                functions_for(points).stack(
                    [own[c][:, m] for own, m in zip(tables, owners, strict=True)], axis=1
                )
                for c in range(len(carriers))
            ]
        if not isinstance(scenario.tx_power_dbm, float):
            louder = np.sqrt(scenario.gain_scale[owners] / scenario.gain_scale[0])[:, None]
            found = [each * like(each, louder) for each in found]
        return functions_for(points).stack(found, axis=1) if np.ndim(carrier_hz) else found[0]

    def _links_by_index(self, points: Any, carriers: list[float]) -> list[Any]:
        """Return the links at each carrier, with the points as devices of device 0's power."""
        if self.radiate is not None:
            return self.radiate(self.settings, points, carriers)
        places = self.scenario.antennas.places(self.scenario, self.settings)
        found = point_links.links(self.scenario, places, points, carriers)
        return [self.scenario.antennas.radiating(self.scenario, self.settings, x) for x in found]


def shares_and_rates(state: State) -> tuple[Floats, Floats]:
    """Return copies of the devices' shares and rates (B, M) under the access scheme."""
    shares, rates = state._sharing
    return shares.copy(), rates.copy()


def with_variables(state: State, variables: Mapping[str, Any]) -> State:
    """Return a state like this one with other variables. What it has computed is kept."""
    if not variables:
        return state
    other = copy.copy(state)
    vars(other)["variables"] = _all_read_only(variables)
    return other


def in_an_episode(
    state: State, memory: Mapping[str, Floats], draws: Mapping[str, Floats], step: Any
) -> State:
    """Return a state like this one at a `step` of its episodes. What it has computed is kept."""
    other = copy.copy(state)
    moved = np.zeros(state.antennas.shape[:2]) if state.moved is None else state.moved
    vars(other).update(
        memory=_all_read_only(memory),
        draws=_all_read_only(draws),
        moved=_read_only(moved),
        step=_read_only(np.full(len(moved), step)),
    )
    return other


def rows_of(state: State, rows: np.ndarray) -> State:
    """Return some `rows` of a state, given by their indices."""
    parts: dict[str, Any] = {}
    for name in ("devices", "antennas", "links", "settings", "moved", "step"):
        if (each := getattr(state, name)) is not None:
            parts[name] = each.take(rows, axis=0)
    for name in ("variables", "memory", "draws"):
        parts[name] = {key: each.take(rows, axis=0) for key, each in getattr(state, name).items()}
    return replace(state, **parts)


def state_of(
    scenario: Scenario, devices: Any, placement: Any, terms: Any, variables: Mapping[str, Any]
) -> State:
    """Make the state of positions or slots (B, ...), whose links have the `terms` (B, M, K·N)."""
    links = terms * like(terms, np.sqrt(scenario.gain_scale)[:, None])
    links = scenario.antennas.radiating(scenario, placement, links)
    antennas = geometry.antenna_points(scenario, scenario.antennas.places(scenario, placement))
    return State(scenario, devices, antennas, links, variables, settings=placement)
