"""The ways in which a search may let a problem's variables follow the channel. It tries each."""

from collections.abc import Mapping
from typing import NamedTuple

from baselines.compat import unnamed_variables
from baselines.problems import coordinates, following
from baselines.problems.following import KEEPS
from pinch_env.physics.variables import Beams, Phases, Power, VariableSet
from pinch_env.physics.variables.beams import conjugated
from pinch_env.physics.variables.held import Held
from pinch_env.scenario import Scenario

Sets = Mapping[str, VariableSet]


class Convention(NamedTuple):
    following: Sets
    """The variables that follow the channel, as the sets whose rules they follow."""
    keeps: str = KEEPS[0]
    note: str = ""
    """What the user has to be told if this one is taken."""
    is_conjugated: bool = False
    """Whether it overrules a declaration, for which it has to be clearly better."""


def declared(sets: Sets) -> Convention:
    """Return the convention in which the variables are just what they say."""
    return Convention(
        {name: each for name, each in sets.items() if following.coordinates_for(each)}
    )


def _with_conjugates(own: Sets) -> list[Convention]:
    """List the conventions in which one declared variable of beams meets the conjugate channel."""
    return [
        Convention(
            {**own, name: conjugated(each)},
            note=f"the beams {name!r} earn clearly more with the conjugate channel, so the search "
            "took that. If a device hears hᴴw, declare them with channel=lambda state: "
            "state.channel.conj(), or ChannelActions will steer them wrongly",
            is_conjugated=True,
        )
        for name, each in own.items()
        if isinstance(each, Beams) and each.entries > 1 and not each.measured
    ]


def conventions(scenario: Scenario, sets: Sets) -> list[Convention]:
    """List them. For the variables that have no names, these are the meanings that sizes allow."""
    own = declared(sets).following
    found = [
        Convention({**own, **guessed}, note=note)
        for guessed, note in unnamed_variables.meanings(scenario, sets)
    ]
    found += _with_conjugates(own)
    # A fixed SNR hides what a better place gains, so only a constraint calls for it.
    ways = KEEPS if scenario.goal.has_constraints else KEEPS[:2]
    return [
        each._replace(keeps=keeps)
        for each in found
        for keeps in (ways if has_powers(each) else ways[:1])
    ]


def has_powers(convention: Convention) -> bool:
    """Whether it matters what its powers keep."""
    return any(isinstance(each, Beams | Power) for each in convention.following.values())


def coordinates_of(name: str, of: VariableSet, convention: Convention) -> coordinates.Coordinates:
    """Return the coordinates in which to search one variable."""
    if (meant := convention.following.get(name)) and (kind := following.coordinates_for(meant)):
        return kind(meant, convention.keeps)
    own: dict[type, type[coordinates.Coordinates]] = {
        Beams: coordinates.RawBeams,
        Phases: coordinates.Angles,
        Held: coordinates.Constant,
    }
    usual = coordinates.Options if of.n_options else coordinates.Coordinates
    return next((own[kind] for kind in own if isinstance(of, kind)), usual)(of)
