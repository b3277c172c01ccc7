"""What `ChannelActions` takes a variable for if it has only sizes.

These numbers are released, and stand in an action in this order.

- A real variable with M or M + 1 entries has its plain numbers, and a tilt for its last M entries.
- `Beams` with an axis of K or K·N entries have a power for each stream, a nulling weight for each
  node, a level, and four options. These say whether the powers are sent shares, received shares or
  SNRs; whether a node hears hᵀw or hᴴw; which axis is the feeds; and whom each stream is for.
- A `Choice` has its plain numbers, a bias, a leakage, and an option for what it picks. That is a
  guide for each node, a node for each guide, a node for each carrier, or anything else, as far as
  the sizes fit.

An option's range is cut into equal parts, and 0 is the first option.
"""

from collections.abc import Mapping, Sequence

from pinch_env.compat.guessed_choices import ChoiceActions
from pinch_env.compat.guessed_variables import BeamActions, TiltedActions, following
from pinch_env.physics.variables import Beams, Binary, Choice, Interval, Simplex, Variables
from pinch_env.physics.variables.axes import Axis
from pinch_env.scenario import Scenario

Guess = ChoiceActions | BeamActions | TiltedActions
_RELEASED = Beams, Binary, Choice, Interval, Simplex
_TAKEN_FOR = {
    BeamActions: "beams over the guides or the antennas",
    TiltedActions: "an entry for each device, which it tilts by the gains",
}


def of(scenario: Scenario, variables: Variables, carriers: Sequence[float]) -> dict[str, Guess]:
    """Return the guess for each variable that does not say what it means, if its sizes give one."""
    found = {
        name: ChoiceActions(scenario, each, carriers)
        if isinstance(each, Choice)
        else following(scenario, each)
        for name, each in variables.sets.items()
        if type(each) in _RELEASED and not each.is_declared
    }
    return {name: guess for name, guess in found.items() if guess}


def pairing(guesses: Mapping[str, Guess]) -> str | None:
    """Return the name of the first choice that may pair devices with guides or carriers."""
    choices = {name: each for name, each in guesses.items() if isinstance(each, ChoiceActions)}
    return next((name for name, each in choices.items() if each.moves_antennas), None)


def described(guesses: Mapping[str, Guess]) -> str:
    """Say what each was taken for, or return ""."""
    taken = {name: _TAKEN_FOR[type(g)] for name, g in guesses.items() if type(g) in _TAKEN_FOR}
    if name := pairing(guesses):
        taken[name] = "a choice that may pair devices with guides or carriers"
    listed = ", and ".join(f"{name!r} for {meaning}" for name, meaning in taken.items())
    return listed and (
        f"By the sizes alone, ChannelActions takes the variable {listed}. To say what a variable "
        'means, name its axes, as in Beams(("guide", "device")).'
    )


def without_names(variables: Variables) -> Variables:
    """Return the variables as an agent met them that was trained before they had names."""
    found = {}
    for name, each in variables.sets.items():
        if type(each) not in _RELEASED or each.measured or getattr(each, "log", False):
            raise ValueError(
                f"this agent was trained without named axes, when {name!r} was another variable"
            )
        found[name] = each.but(axes=(), function=None, options=Axis("", 0))
    return Variables(found)
