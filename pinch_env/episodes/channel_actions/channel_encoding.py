"""Between channel actions and the plain actions of one step. `ChannelActions` has the manual."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pinch_env.checks import Floats, finite_array, real_number
from pinch_env.compat.guessed_choices import ChoiceActions
from pinch_env.compat.guessed_variables import following
from pinch_env.episodes import encoding
from pinch_env.physics import links
from pinch_env.physics.state import state_of
from pinch_env.physics.variables import Choice, Variables
from pinch_env.scenario import Scenario
from pinch_env.scenario.parameters import PREFIX
from pinch_env.search import reception

DEFAULT_WAVELENGTHS = 48.0
MOST_LINKS = 4096
_SHIFT_RATE = 4.0  # shifts are linear in a small action, and geometric in a large one
_LARGEST_BONUS = 10.0  # of a slot, in the merit's unit
Shown = Mapping[str, Sequence[float]]  # settings to observe, and the two ends of each one's range


def refusal(scenario: Scenario) -> str:
    """Say why channel actions do not serve the scenario, or return ""."""
    if not (scenario.antennas.slide or scenario.has_variables):
        return "serves slots only under a problem with variables"
    if scenario.n_devices > 64 or scenario.n_devices * scenario.n_positions > MOST_LINKS:
        return f"takes at most 64 devices and {MOST_LINKS} links (devices × antennas)"
    return ""


class ChannelEncoding:
    """What channel actions stand for in one scenario.

    It needs the problem only for its `variables` and `carriers`, which may be given in its place.
    """

    def __init__(
        self,
        scenario: Scenario,
        wavelengths: float = DEFAULT_WAVELENGTHS,
        variables: Variables | None = None,
        carriers: Sequence[float] = (),
    ) -> None:
        if variables is None and (reason := refusal(scenario)):
            raise ValueError(f"ChannelActions {reason}")
        self.scenario = scenario
        self.wavelengths = real_number("wavelengths", wavelengths, 0.5, 1000)
        self.variables = variables or scenario.goal.variables_in(scenario)
        self.carriers = carriers if variables else scenario.goal.carriers_in(scenario)
        ways = {
            name: ChoiceActions(scenario, each, self.carriers)
            if isinstance(each, Choice)
            else following(scenario, each)
            for name, each in self.variables.sets.items()
        }
        self._following = {name: way for name, way in ways.items() if way}
        self.shifts = slice(0, scenario.n_positions)
        self.weights = slice(self.shifts.stop, self.shifts.stop + scenario.n_devices + 1)
        sizes = (self._following.get(name, each).size for name, each in self.variables.sets.items())
        ends = list(itertools.accumulate(sizes, initial=self.weights.stop))
        self._parts = dict(zip(self.variables.sets, map(slice, ends, ends[1:]), strict=True))
        self.size = ends[-1]
        self.options = np.zeros(self.size, int)
        """For each number of an action that picks an option, how many there are. Else 0."""
        for name, each in self._following.items():
            self.options[self._parts[name]][each.size - len(each.options) :] = each.options
        choices = {name: way for name, way in ways.items() if isinstance(way, ChoiceActions)}
        pairings = [(way, self._parts[name]) for name, way in choices.items() if way.moves_antennas]
        self._pairing = pairings[0] if pairings else None  # of nodes with guides or carriers
        self.moves_antennas = np.arange(self.size) < self.weights.stop
        """Which numbers of an action the positions depend on."""
        if self._pairing:
            self.moves_antennas[self._pairing[1]] = True

    def checked(self, actions: object, batch: tuple[int, ...]) -> Floats:
        """Return actions with the leading dimensions `batch` as rows in [−1, 1], or raise."""
        array = finite_array("action", actions)
        if array.shape != (*batch, self.size):
            raise ValueError(
                f"action must have shape {(*batch, self.size)}: a shift for each antenna, a weight "
                f"for each node and one more, and any variables; got shape {array.shape}"
            )
        return encoding.within(array.reshape(-1, self.size), 1)

    def _placed(
        self, devices: Floats, actions: Floats, weights: Floats, carriers: Sequence[float] = ()
    ) -> encoding.Singles:
        scenario = self.scenario
        shifts = np.sinh(_SHIFT_RATE * actions[:, self.shifts]) / np.sinh(_SHIFT_RATE)
        if scenario.antennas.slide:
            metres = shifts * scenario.guide_lines.antenna_lengths
            placed = reception.placed(
                scenario, devices, metres, weights, self.wavelengths, carriers
            )
            return encoding.encode_positions(scenario, placed)
        on = reception.switched(scenario, devices, _LARGEST_BONUS * shifts, weights)
        return encoding.encode_positions(scenario, on)

    def antenna_actions(self, devices: Floats, actions: Floats) -> encoding.Singles:
        """Return the antennas' part (B, K·N or K·S) of the plain actions, for devices (B, M, 2)."""
        weights = np.ascontiguousarray(actions[:, self.weights])
        if self._pairing is None:
            return self._placed(devices, actions, weights)
        choice, part = self._pairing
        found = np.empty((len(actions), self.scenario.n_positions), np.float32)
        for rows, own, carriers in choice.receptions(devices, actions[:, part], weights):
            found[rows] = self._placed(devices[rows], actions[rows], own, carriers)
        return found

    def completed(
        self, devices: Floats, antennas: encoding.Singles, actions: Floats
    ) -> encoding.Singles:
        """Append the variables' numbers to the `antenna_actions`."""
        scenario = self.scenario
        numbers = {name: actions[:, part] for name, part in self._parts.items()}
        if self._following:
            positions = encoding.decode_positions(scenario, antennas.astype(np.float64))
            terms = links.terms(scenario, devices, scenario.antennas.places(scenario, positions))
            state = state_of(scenario, devices, positions, terms, {})
            for name, each in self._following.items():
                numbers[name] = each.numbers(state, numbers[name])
        return np.hstack([antennas, *numbers.values()], dtype=np.float32)

    def plain(self, observations: encoding.Singles, actions: Floats) -> encoding.Singles:
        """Return the plain actions for channel actions (B, size), on the layouts as observed."""
        devices = encoding.decode_devices(self.scenario, observations)
        actions = encoding.within(actions.astype(np.float64), 1)
        return self.completed(devices, self.antenna_actions(devices, actions), actions)


def setting(scenario: Scenario, name: str) -> Any:
    """Return the value of a field or of a "parameters.name", or None if there is no such thing."""
    if name.startswith(PREFIX):
        return scenario.all_parameters.get(name.removeprefix(PREFIX))
    return getattr(scenario, name) if name in Scenario.__dataclass_fields__ else None


def shown_settings(scenario: Scenario, shown: Shown) -> encoding.Singles:
    """Return the scenario's value of each setting, with −1 and 1 at the two ends of its range."""
    found = []
    for name, ends in shown.items():
        value = setting(scenario, name)
        if not isinstance(value, int | float):
            raise ValueError(
                f"an agent can be shown a setting that is one number, got {name}={value!r}"
            )
        ends = finite_array(f"the range of {name}", ends).tolist()
        if np.shape(ends) != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"the range of {name} must be (low, high), got {ends!r:.80}")
        found.append(2 * (value - ends[0]) / (ends[1] - ends[0]) - 1)
    return np.clip(found, -1, 1).astype(np.float32)


def with_settings(observations: encoding.Singles, settings: encoding.Singles) -> encoding.Singles:
    """Append the `shown_settings` to one observation, or to each of a batch."""
    if not len(settings):
        return observations
    each = np.broadcast_to(settings, (*observations.shape[:-1], len(settings)))
    return np.concatenate([observations, each], axis=-1)
