"""Serving backlogs by the cμ rule: devices send one at a time, the fastest first.

No order of service leaves less data queued. `kernels.queues` has the same for the hot path.
"""

from pinch_env.checks import Floats
from pinch_env.physics.arrays import functions_for


def served(backlogs: Floats, rates: Floats, seconds: float) -> Floats:
    """The data (..., M) in bit/Hz that is sent in `seconds`, at `rates` above 0."""
    xp = functions_for(rates)
    order = xp.argsort(-rates, axis=-1, stable=True)
    needs = xp.take_along_axis(backlogs / rates, order, axis=-1)
    waits = xp.take_along_axis(needs.cumsum(axis=-1) - needs, xp.argsort(order, axis=-1), axis=-1)
    return xp.minimum(backlogs, rates * xp.clip(seconds - waits, 0, None))
