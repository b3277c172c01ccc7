"""The bound for one guide with max-min `oma`, in compiled code. It is tighter and faster."""

import numpy as np

from baselines import coherent
from baselines.bounds.amplitudes import amplitude_tables, best_case_gains
from baselines.kernels.branch_and_bound import branch_and_bound
from pinch_env.checks import Floats
from pinch_env.scenario import Scenario


def prove(
    scenario: Scenario, devices: Floats, tolerance: float, budget: int | None
) -> tuple[float, float]:
    """Return a bound for one layout (M, 2), and a min rate that a coherent placement attains."""
    count = scenario.n_antennas
    raised, exact = amplitude_tables(scenario, devices, 24)
    attained = coherent.best_placement(scenario, devices, spacing=0.0, starts=2)[1]
    budget = budget or (4000 if count <= 4 else 400)
    bound, attained = branch_and_bound(
        scenario.gain_scale, raised[0], exact[0], count, attained, tolerance, budget
    )
    return min(bound, np.log1p(best_case_gains(scenario, raised).min()) / np.log(2)), attained
