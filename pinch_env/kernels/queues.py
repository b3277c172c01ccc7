"""The cμ rule of `pinch_env.physics.queues`, for the hot path."""

import numpy as np

from pinch_env.checks import Floats
from pinch_env.kernels import inlined, jit


@inlined
def drain(backlogs: Floats, rates: Floats, seconds: float, times: Floats) -> int:
    """Serve one room's `backlogs` in place, and fill in each device's time.

    Returns the device that was cut short when the time ran out, or −1 if none was.
    """
    for m in range(len(times)):
        times[m] = 0.0
    while True:
        fastest = -1
        top = 0.0
        for m in range(len(rates)):
            if backlogs[m] > 0 and rates[m] > top:
                fastest = m
                top = rates[m]
        if fastest < 0:
            return -1
        if backlogs[fastest] > top * seconds:
            backlogs[fastest] -= top * seconds
            times[fastest] = seconds
            return fastest
        times[fastest] = backlogs[fastest] / top
        backlogs[fastest] = 0.0
        seconds = max(seconds - times[fastest], 0.0)


@jit
def serve(backlogs: Floats, rates: Floats, seconds: float) -> tuple[Floats, Floats]:
    """What is left of `backlogs` (B, M), and each device's time."""
    left = backlogs.copy()
    times = np.empty_like(backlogs)
    for b in range(len(left)):
        drain(left[b], rates[b], seconds, times[b])
    return left, times
