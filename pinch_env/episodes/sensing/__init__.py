"""What the base station measures, and what can be known from it: a file each, and one table."""

from pinch_env.checks import one_of
from pinch_env.episodes.sensing.links import LinkSensing
from pinch_env.episodes.sensing.power import PowerSensing
from pinch_env.episodes.sensing.sensor import Known, Sensor
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import scenario_check

__all__ = ["SENSING", "Known", "Sensor"]

SENSING: dict[str, type[Sensor]] = {"links": LinkSensing, "power": PowerSensing}


@scenario_check
def _check(scenario: Scenario) -> None:
    one_of("sensing", scenario.sensing, SENSING)
