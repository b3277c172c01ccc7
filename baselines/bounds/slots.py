"""A ceiling on the score of any choice of slots.

Where `exact` applies and nothing is blocked, the bound is its score. Otherwise it is the lower of
two. One is the scheme's ceiling with each device given its own best slots. The other is a tangent
plane's maximum when the slots that are on, over √n, may be any real unit vector, which is an
eigenvalue. Under blockage the links count as aligned, since losing one that is out of phase can
help.
"""

import numpy as np

from baselines.bounds import tangents
from baselines.planners import exact
from pinch_env.checks import Floats
from pinch_env.physics import slots
from pinch_env.scenario import Scenario


def prove(scenario: Scenario, devices: Floats) -> tuple[float, float]:
    """Return a bound on the objective's `ceiling`, and 0 in place of an attained value."""
    each = slots.alone(scenario, slots.terms(scenario, devices[None]))[0]
    if scenario.factors:  # losing a link that is out of phase can help
        each = np.abs(each) + 0j
    sizes = [
        [exact.strongest(own, scenario.n_antennas, 1e-2)[1] for own in guide.T] for guide in each
    ]
    alone = np.square(sizes).sum(axis=0)[None]  # each device with its own best slots
    apart = float(tangents.pieces(scenario, alone)[0].min())
    if scenario.n_waveguides * scenario.n_devices**3 > 2**24:  # the eigenvalues would take minutes
        return apart, 0.0
    rows = np.concatenate([each.real, each.imag], axis=2)
    grams = rows.swapaxes(1, 2) @ rows

    def support(slopes: Floats, weight: float) -> Floats:
        """Return the best gains along `slopes`, as if the slots' states were any unit vector."""
        root = np.sqrt(np.tile(slopes[0] / max(slopes.max(), 1e-300), 2) + 1e-14)
        values, vectors = np.linalg.eigh(root[:, None] * grams * root)
        parts = (values[:, -1:] * (vectors[..., -1] / root) ** 2).sum(axis=0)
        return parts.reshape(2, -1).sum(axis=0)[None] * (1 + 1e-9)

    together = tangents.highest(scenario, support, alone / scenario.n_devices, 40)[0][0]
    return min(float(together), apart), 0.0
