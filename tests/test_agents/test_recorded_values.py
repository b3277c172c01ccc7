"""Every shipped agent, and every one that a release stored, still earns what it recorded."""

import pytest
import release_e7bebc2
import release_f5cc265
from conftest import DATA

import agents
from agents.shipped import SHIPPED
from agents.training.validation import Validator
from perf.casebook import posed

STORED = {path.parent.relative_to(DATA).as_posix(): path for path in DATA.glob("*/*/agent.npz")}
OWN_WEIGHTS = [name for name, path in SHIPPED.items() if path.stem == name]


def recorded_and_earned(source):
    agent = agents.load(source)
    validate = Validator(agent.settings, {"sca": None, "bound": None})
    return max(row["score"] for row in agent.history), validate(agent)["score"]


@pytest.mark.parametrize("name", sorted(STORED))
def test_a_stored_agent_earns_its_best_validation_score(name, registered):
    for release in (release_f5cc265, release_e7bebc2):
        exec(release.PROBLEM_FILE, {})
    recorded, earned = recorded_and_earned(STORED[name])
    assert earned == pytest.approx(recorded, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", OWN_WEIGHTS)
def test_a_shipped_agent_earns_its_best_validation_score(name, registered):
    posed("sum_rate")
    recorded, earned = recorded_and_earned(name)
    assert earned == pytest.approx(recorded, rel=2e-3)
