"""What an entry in the table of solvers says."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pinch_env.checks import Floats
from pinch_env.episodes.effects import mobility
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import KINDS, Kind
from pinch_env.physics import access
from pinch_env.physics.placement import Placement
from pinch_env.policy import Actor
from pinch_env.scenario import MAX_ANTENNAS, MAX_DEVICES, MAX_GUIDES, Scenario, changed_fields
from pinch_env.scenario.conditions import Condition


def check_size(name: str, scenario: Scenario, max_devices: int, max_antennas: int) -> None:
    """Raise a ValueError if there are too many devices, or sliding antennas on all guides."""
    antennas = scenario.n_positions if scenario.antennas.slide else 0
    if scenario.n_devices > max_devices or antennas > max_antennas:
        guides = f" on each of {scenario.n_waveguides} guides" if scenario.n_waveguides > 1 else ""
        raise ValueError(
            f"{name} takes at most {max_devices} devices and {max_antennas} antennas, got "
            f"n_devices={scenario.n_devices} and n_antennas={scenario.n_antennas}{guides}"
        )


Need = Callable[[Scenario], str]  # why a solver does not serve the scenario, if it does not


def _not_the_papers(scenario: Scenario, *fields: str) -> str:
    names = ("n_waveguides", "waveguide_y_m", "access", "objective", "n_slots", *fields)
    other = [f"{k}={v!r:.80}" for k, v in changed_fields(scenario).items() if k in names]
    return (
        f"is for the paper's system (one guide, oma, the min rate), got {', '.join(other)}; "
        "search serves every system"
    )


def papers_system(scenario: Scenario) -> str:
    is_plain = scenario.waveguides is None and not np.ptp(scenario.device_heights)
    if scenario.is_max_min_on_one_guide and is_plain:
        return ""
    return _not_the_papers(scenario, "waveguides", "device_heights_m")


def max_min_on_one_guide(scenario: Scenario) -> str:
    return "" if scenario.is_max_min_on_one_guide else _not_the_papers(scenario)


def plain_links(scenario: Scenario) -> str:
    others = [each.field for each in scenario.factors if each.field != "blockage_per_m2"]
    return (
        f"models only position errors and blockage, got {others[0]}; try search" if others else ""
    )


def sliding(scenario: Scenario) -> str:
    if scenario.antennas.slide:
        return ""
    return "slides antennas, and these are fixed slots; try greedy or search"


def slots(scenario: Scenario) -> str:
    return KINDS["slots"].refusal(scenario)


def link_phases(scenario: Scenario) -> str:
    if scenario.sensing == "links":
        return ""
    return (
        f"needs link phases, which sensing={scenario.sensing!r} does not give; try probe or filter"
    )


def still_shadows(scenario: Scenario) -> str:
    if scenario.blockage_per_m2 and not mobility.walks(scenario):
        return ""
    return "maps the shadows of devices that stand still; it needs blockage_per_m2 and no speed"


def still_fading(scenario: Scenario) -> str:
    if scenario.rician_factor_db is not None and not mobility.walks(scenario):
        return ""
    return "explores the fading of devices that stand still; it needs rician_factor_db and no speed"


def power_sensing(scenario: Scenario) -> str:
    return (
        ""
        if scenario.sensing == "power"
        else 'is for sensing="power"; with link phases, try feedback'
    )


@dataclass(frozen=True)
class Solver:
    """A baseline. It has one of `place`, `move` and `follow`; options are keyword-only."""

    place: Callable[..., Any] | None = None
    """(scenario, devices (M, 2)) to positions (K·N,), the slots that are on, or a `Placement`."""
    move: Callable[..., Floats] | None = None
    """(scenario, devices, positions, terms, reach) to moves in metres, batch first. Either may
    also take the `allocation`."""
    allocation: str = "optimal"
    max_devices: int = MAX_DEVICES
    max_antennas: int = MAX_ANTENNAS * MAX_GUIDES
    ignores_power: bool = False
    """The placement stays the same when all powers change by the same number of dB."""
    gains: Callable[[Rooms, Placement], np.ndarray] | None = None
    """For a reference scheme that is no placement and no array: the gains (B, M) of what `place`
    returned."""
    not_a_placement: str = ""
    """Why such a scheme cannot act in an environment."""
    follow: Callable[..., Actor] | None = None
    """A task to a function from its observations to actions, which may remember."""
    needs: tuple[Need, ...] = ()
    informed: Callable[..., Placement] | None = None
    """For a yardstick that is told the truth: (rooms, task) to the placements that count."""
    made_for: str | None = None
    """The kind of episode that it is for. Left unset, a planner serves every kind, and `move` and
    `follow` take the feedback of Control."""
    serves_problems: bool = False
    """Whether it can work for a `Problem`. Variables that it leaves open are then searched for."""
    chooses_variables: bool = False
    """Whether it searches a problem's variables together with the positions."""
    tuned: Callable[..., Any] | None = None
    """(scenario, allocation, options) to what `place` takes as `tuned`, found once a scenario."""
    elements: Callable[..., Floats] | None = None
    """For a fixed array: the scenario and the options to each element's x, y and z (E, 3)."""
    options_act_with: Mapping[str, Condition] = field(default_factory=dict)
    """For each option that does not always act, what has to be on."""
    with_variables: Callable[..., Placement] | None = None
    """A `place` that stands in for `follow`, where its steps have no room for variables."""

    @property
    def kind(self) -> Kind:
        """The kind of episode in which it acts by itself."""
        return KINDS["one-step" if self.place else self.made_for or "control"]

    def planner(self, scenario: Scenario) -> Callable[..., Any] | None:
        """Return the function by which it places all at once in a scenario, if it does."""
        return self.place or (self.with_variables if scenario.has_variables else None)

    @cached_property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """The parameters of its function. The keyword-only ones are its options."""
        return dict(inspect.signature(self.place or self.move or self.follow).parameters)  # type: ignore[arg-type]

    def check(
        self, name: str, scenario: Scenario, options: Mapping[str, Any] | None = None
    ) -> None:
        """Raise a ValueError, with the solver's `name`, unless it serves the scenario."""
        if self.elements:
            elements = self.elements(scenario, **(options or {}))
            chains = (options or {}).get("chains")
            if reason := access.refusal(scenario, chains or len(elements)):
                fed = "chain" if chains else "element"
                raise ValueError(f"{name} has a feed for each {fed}, and {reason}")
        if self.made_for and (reason := KINDS[self.made_for].refusal(scenario)):
            raise ValueError(f"{name} is for {self.made_for}: it {reason}")
        for need in self.needs:
            if reason := need(scenario):
                raise ValueError(f"{name} {reason}")
        if scenario.goal.sees_state and not self.serves_problems:
            raise ValueError(
                f"{name} judges by the channel alone, and objective={scenario.objective!r} needs "
                "the whole state; try search or feedback"
            )
        kind = scenario.kind
        if kind.switch and not self.place and kind.base is not self.kind:
            instead = kind.controls[-1] if kind.controls else "search"
            raise ValueError(
                f"{name} needs feedback, which {kind.name} does not give; try {instead}"
            )
        check_size(name, scenario, self.max_devices, self.max_antennas)
