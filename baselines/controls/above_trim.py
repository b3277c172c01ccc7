"""`above-trim`: the help of `PhaseTrim`, with no learning."""

from pinch_env.checks import Floats
from pinch_env.episodes.planning import placed_as_acted
from pinch_env.physics import placement
from pinch_env.physics.placement import Placement
from pinch_env.scenario import Scenario
from pinch_env.search import trimming

# `above-trim` has PhaseTrim's window by default. The leaderboard also plays it with these.
TUNED = {
    "still": 512,
    "obstacles": 1000,
    "uncertain": 1000,
    "shadows": 32,
    "moving": 1,
    "delayed": 6,
    "noisy": 6,
    "interference": 1000,
    "fading": 256,
    "least-power": 1000,
}


def above_trimmed(
    scenario: Scenario,
    devices: Floats,
    allocation: str = "optimal",
    *,
    wavelengths: float = trimming.DEFAULT_WAVELENGTHS,
) -> Floats:
    """`above`, then the trimming of `PhaseTrim`: that help with no learning."""
    start = placed_as_acted(
        scenario, Placement.at_middle(scenario, placement.above(scenario, devices[None]))
    ).positions
    allocation = trimming.judged_by(scenario, allocation)
    return trimming.trim(scenario, devices[None], start, wavelengths, allocation=allocation)[0]
