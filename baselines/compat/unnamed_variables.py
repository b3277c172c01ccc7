"""What a search may take a variable for if it has only sizes. The value shows which is right."""

import itertools
from collections.abc import Mapping

import numpy as np

from pinch_env.checks import Floats
from pinch_env.compat.guessed_beams import feed_axes
from pinch_env.physics.state import State
from pinch_env.physics.variables import Beams, Interval, Power, VariableSet
from pinch_env.physics.variables.beams import conjugated
from pinch_env.physics.variables.power import ReceivedPower
from pinch_env.scenario import Scenario

Guess = tuple[VariableSet, str]  # a set that says what it means, and that in words


class _ScaledRule(ReceivedPower):
    def values(self, state: State, parameters: Floats) -> np.ndarray:
        assert isinstance(self.of, _PowerInterval)
        ends = self.of.ends
        return np.maximum(ends.high * super().values(state, parameters), ends.low)


class _PowerInterval(Power):
    """An `Interval` for each device, as a power whose unit is the upper end."""

    def __init__(self, ends: Interval) -> None:
        super().__init__("device")
        self.ends = ends

    def _rule(self) -> _ScaledRule:
        return _ScaledRule(self)


def _as_beams(scenario: Scenario, of: VariableSet, last_axis: bool, conjugate: bool) -> Guess:
    names: list[int | str] = list(of.shape)
    axis = feed_axes(scenario, of.shape)[-1 if last_axis else 0]
    names[axis] = "guide" if names[axis] == scenario.n_waveguides else "antenna"
    if len(names) == 2 and names[1 - axis] == scenario.n_devices:
        names[1 - axis] = "device"
    found = Beams(names).bound(scenario, of.name)
    words = f"Beams({tuple(names)!r})".replace("'", '"')
    return (conjugated(found), f"{words} on the conjugate channel") if conjugate else (found, words)


def meanings(
    scenario: Scenario, sets: Mapping[str, VariableSet]
) -> list[tuple[dict[str, VariableSet], str]]:
    """List the sets that some variables may stand for, each with its note. The last has none."""
    unnamed = {name: each for name, each in sets.items() if not each.is_declared}
    beams = {
        name: each
        for name, each in unnamed.items()
        if isinstance(each, Beams) and each.shape and feed_axes(scenario, each.shape)
    }
    axes = max((len(feed_axes(scenario, each.shape)) for each in beams.values()), default=0)
    of_beams = [
        {name: _as_beams(scenario, each, *way) for name, each in beams.items()}
        for way in itertools.product((False, True)[:axes], (False, True))
    ]
    of_powers = [
        {name: (_PowerInterval(each).bound(scenario, name), 'Power("device")')}
        for name, each in unnamed.items()
        if isinstance(each, Interval)
        and each.shape == (scenario.n_devices,)
        and (each.low >= 0).all()
    ]
    found = []
    for one, other in itertools.product([*of_beams, {}], [*of_powers[:2], {}]):
        guesses: dict[str, Guess] = one | other
        taken = ", and ".join(f"{name!r} for {words}" for name, (_, words) in guesses.items())
        note = taken and f"by its size and the values it gave, the search took the variable {taken}"
        found.append(({name: each for name, (each, _) in guesses.items()}, note))
    return found
