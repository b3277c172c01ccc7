"""The kinds of scenario for which the controls are tuned apart.

Each control's `TUNED` holds what scripts/tune_controls.py finds best on validation episodes.
"""

from pinch_env.episodes.effects import mobility, position_error
from pinch_env.scenario import Scenario


def tuning_case(scenario: Scenario) -> str:
    """Return the key under which a control's `TUNED` holds its options for this scenario."""
    if mobility.walks(scenario) and scenario.position_noise_m:
        return "noisy"
    if mobility.walks(scenario):
        return "delayed" if scenario.latency_s else "moving"
    if scenario.blockage_per_m2:
        return "shadows"
    if scenario.rician_factor_db is not None:
        return "fading"
    if position_error.deviation(scenario):
        return "uncertain"
    if scenario.scheme.takes_gains or scenario.n_waveguides == 1:
        return "obstacles" if scenario.obstacles else "still"
    return "least-power" if scenario.objective == "least-power" else "interference"
