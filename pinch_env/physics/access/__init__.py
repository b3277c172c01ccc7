"""From a channel to shares and rates: one scheme a file, and the one table of them."""

from pinch_env.physics.access.mmse import MMSE
from pinch_env.physics.access.noma import NOMA
from pinch_env.physics.access.oma import OMA
from pinch_env.physics.access.scheme import Access
from pinch_env.physics.access.sdma import SDMA
from pinch_env.physics.access.tdma import TDMA
from pinch_env.physics.access.zf import ZF
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import ACCESS, scenario_check

ACCESS.fill({"oma": OMA, "noma": NOMA, "mmse": MMSE, "tdma": TDMA, "zf": ZF, "sdma": SDMA})
BUILT_IN = ACCESS.built_in


def register_access(name: str, scheme: Access) -> None:
    """Make `Scenario(access=name)` mean an access scheme of your own.

    Args:
        name: Any text but a built-in scheme's name. Registering it again replaces the scheme.
        scheme: The `Access`.

    Raises:
        ValueError: If the name is built in, or `scheme` is no `Access`.

    Example:
        >>> import numpy as np, pinch_env
        >>> def in_turn(gains, objective, allocation):
        ...     shares = np.full_like(gains, 1 / gains.shape[1])
        ...     return shares, shares * np.log2(1 + gains)
        >>> pinch_env.register_access("in-turn", pinch_env.Access(in_turn, takes_gains=True))
        >>> room = pinch_env.Scenario(n_devices=2, access="in-turn")
        >>> pinch_env.evaluate(room, [[4, 1], [20, -3]], [4, 15, 20]).shares.tolist()
        [0.5, 0.5]
    """
    if not isinstance(scheme, Access) or scheme.link not in ("up", "down"):
        raise ValueError(
            f'expected a pinch_env.Access with link "up" or "down", got {scheme!r:.120}'
        )
    ACCESS.register(name, scheme)


def refusal(scenario: Scenario, feeds: int) -> str:
    """Why the scenario's scheme cannot serve its devices from so many feeds, if it cannot."""
    reason = scenario.scheme.refuses(feeds, scenario.n_devices, scenario.goal.shares_for)
    if reason:
        return f"access={scenario.access!r} {reason}"
    return scenario.goal.refuses(scenario, feeds)


@scenario_check
def _check(scenario: Scenario) -> None:
    if reason := refusal(scenario, scenario.n_waveguides):
        raise ValueError(reason)
    if scenario.scheme.link == "down" and not isinstance(scenario.tx_power_dbm, float):
        raise ValueError(
            f"access={scenario.access!r} is a downlink, where tx_power_dbm is the base station's "
            "total: give one value"
        )
