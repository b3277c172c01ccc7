"""What a baseline may need of a scenario. Each function says what is lacking, or returns ""."""

from collections.abc import Callable

import numpy as np

from pinch_env.episodes.effects import mobility
from pinch_env.scenario import Scenario, changed_fields

Need = Callable[[Scenario], str]


def at_most(devices: int, antennas: int) -> Need:
    """Return the need for no more than so many devices, and sliding antennas on all guides."""

    def refusal(scenario: Scenario) -> str:
        sliding = scenario.n_positions - scenario.slot_positions.size
        if scenario.n_devices <= devices and sliding <= antennas:
            return ""
        guides = f" on each of {scenario.n_waveguides} guides" if scenario.n_waveguides > 1 else ""
        return (
            f"takes at most {devices} devices and {antennas} antennas, got "
            f"n_devices={scenario.n_devices} and n_antennas={scenario.n_antennas}{guides}"
        )

    return refusal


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
    reason = scenario.antennas.refusal_to_slide
    return reason and f"{reason}; try greedy or search"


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
