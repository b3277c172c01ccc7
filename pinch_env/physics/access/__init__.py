"""From a channel to shares and rates: one scheme a file, and the one table of them."""

from pinch_env.physics.access.mmse import MMSE
from pinch_env.physics.access.noma import NOMA
from pinch_env.physics.access.oma import OMA
from pinch_env.physics.access.scheme import Access
from pinch_env.physics.access.tdma import TDMA
from pinch_env.physics.access.zf import ZF
from pinch_env.scenario import Scenario
from pinch_env.tables import ACCESS, scenario_check

ACCESS.fill({"oma": OMA, "noma": NOMA, "mmse": MMSE, "tdma": TDMA, "zf": ZF})
BUILT_IN = ACCESS.built_in


def register_access(name: str, scheme: Access) -> None:
    """Make `Scenario(access=name)` mean a scheme of your own."""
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
