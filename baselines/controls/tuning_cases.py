"""The kinds of scenario for which the controls are tuned apart.

Each control's `TUNED` holds what scripts/tune_controls.py finds best on validation episodes.
"""

from pinch_env.episodes.effects import mobility
from pinch_env.scenario import Scenario


def tuning_case(scenario: Scenario) -> str:
    """Return the key under which a control's `TUNED` holds its options for this scenario."""
    if mobility.walks(scenario):
        return "delayed" if scenario.latency_s else "moving"
    if scenario.blockage_per_m2:
        return "shadows"
    if scenario.rician_factor_db is not None:
        return "fading"
    if scenario.position_error_m:
        return "uncertain"
    if scenario.scheme.takes_gains or scenario.n_waveguides == 1:
        return "still"
    return "least-power" if scenario.objective == "least-power" else "interference"
