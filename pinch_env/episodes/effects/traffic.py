"""Sources that send in bursts: each is a Markov chain that is on or off."""

import numpy as np
from numpy.typing import NDArray

from pinch_env import draws
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import scenario_check

_MODELLED = {
    "access": ("oma", "tdma"),
    "objective": ("min",),
    "n_slots": (None,),
    "device_speed_mps": (0,),
    "sensing": ("links",),
}


@scenario_check
def _check(scenario: Scenario) -> None:
    if scenario.traffic_load is None:
        return
    for name, values in _MODELLED.items():
        if (value := getattr(scenario, name)) not in values:
            raise ValueError(
                f"traffic is not modelled with {name}={value!r}. Its devices stand still and send "
                "in turn (oma or tdma) to sliding antennas, and it is judged by their delay"
            )
    if max(switching(scenario)) > 1:
        shortest = min(scenario.burst_seconds, scenario.step_seconds / switching(scenario)[1])
        raise ValueError(
            f"step_seconds={scenario.step_seconds:g} is longer than a mean burst or pause, which "
            f"lasts {shortest:g} s with these burst_seconds and duty_cycle"
        )


def switching(scenario: Scenario) -> tuple[float, float]:
    """The chances in one step that a source turns off, and that one turns on."""
    off = scenario.step_seconds / scenario.burst_seconds
    return off, off * scenario.duty_cycle / (1 - scenario.duty_cycle)


def burst_rate(scenario: Scenario) -> float:
    """What a source offers while it is on, in bit/s/Hz."""
    return (scenario.traffic_load or 0) / (scenario.n_devices * scenario.duty_cycle)


def sending(
    scenario: Scenario, keys: draws.Keys, step: int | np.ndarray, before: NDArray[np.bool_] | None
) -> NDArray[np.bool_]:
    """Which sources (B, M) are on in this step, after those `before` or in the steady state."""
    unit = draws.uniform(keys, draws.Stream.TRAFFIC, (scenario.n_devices,), step)
    if before is None:
        return unit < scenario.duty_cycle
    off, on = switching(scenario)
    return before ^ (unit < np.where(before, off, on))


def timeline(scenario: Scenario, keys: draws.Keys, steps: int) -> NDArray[np.bool_]:
    """`sending` for every step of these episodes, shape (B, T, M)."""
    found = [sending(scenario, keys, 0, None)]
    for step in range(1, steps):
        found.append(sending(scenario, keys, step, found[-1]))
    return np.stack(found, axis=1)
