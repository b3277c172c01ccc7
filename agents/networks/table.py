"""The one table of networks. It loads no torch, so that settings can be checked at once.

A network's file has its module and its SB3 policy, and these four functions:

    defaults(settings)              its tuned hyperparameters
    policy(settings, values)        its SB3 policy and `policy_kwargs`, taken out of `values`
    weights_of(settings, policy)    the acting part of that policy, as plain arrays
    actor(settings, weights)        a function from a task's observations to actions
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pinch_env.scenario import Scenario


@dataclass(frozen=True)
class Network:
    file: str
    steps: int
    """The default length of a run with PPO."""
    is_default: Callable[[Any], bool]
    """Whether it suits these settings. The first in the table that does is the default."""
    refuses: Callable[[Scenario], str] = lambda scenario: ""
    """Why its weights cannot serve a scenario, if they cannot."""
    needs_ppo: bool = True
    needs_feedback: bool = False
    """It cannot be trained in one step."""
    any_size: bool = True
    needs_room: bool = False
    """It is told its scenario, which may therefore vary in training."""
    computes_features: bool = False
    """It scores the features of moves. So in one step it starts above the devices, and where the
    observation hides the links it sits behind `LinkEstimates`."""
    imitates_by: str = "likelihood"
    """Or "regression" of its mean action, or "distilling" the scores of `feedback`."""
    path_loss_bonus: float = 60.0
    most_links: int = 2**18
    """Devices times antennas in training. A network over more pairs would take days."""
    serves_queues: bool = False
    """It can be trained under traffic."""

    @property
    def code(self) -> Any:
        return importlib.import_module(f"agents.networks.{self.file}")


def _wants_an_mlp(settings: Any) -> bool:
    """Some settings only make sense for one."""
    if settings.algo != "ppo":
        return True
    is_tuned = bool({"hidden", "log_std_init"} & set(settings.hyperparameters))
    is_helped = settings.trim_wavelengths is not None or settings.imitate not in (None, "feedback")
    is_special = settings.scenario.n_slots or settings.scenario.traffic_load
    return is_tuned if is_special else settings.one_step and (is_tuned or is_helped)


def _is_papers_feedback(settings: Any) -> bool:
    is_plain = settings.scenario.is_papers_system and not (settings.one_step or settings.vary)
    return is_plain and not settings.task().hides_state


def _sliding(scenario: Scenario) -> str:
    return "slides antennas, and these are fixed slots" if scenario.n_slots else ""


def _one_guides_links(scenario: Scenario) -> str:
    fits = scenario.has_one_guide and scenario.sensing == "links"
    return _sliding(scenario) or (
        "" if fits else "needs the link phases of one guide along the middle"
    )


NETWORKS = {
    "mlp": Network(
        "mlp",
        1_000_000,
        _wants_an_mlp,
        needs_ppo=False,
        any_size=False,
        imitates_by="regression",
        most_links=2**28,
        serves_queues=True,
    ),
    "queue": Network(
        "queue",
        2_500_000,
        lambda settings: bool(settings.scenario.traffic_load),
        lambda scenario: "" if scenario.traffic_load else "serves queues; set traffic_load",
        needs_room=True,
        serves_queues=True,
    ),
    "graph": Network(
        "graph", 1_000_000, _is_papers_feedback, _one_guides_links, needs_feedback=True
    ),
    "fringe": Network(
        "fringe",
        100_000,
        lambda settings: not settings.scenario.n_slots,
        _sliding,
        needs_room=True,
        computes_features=True,
        imitates_by="distilling",
        path_loss_bonus=5.0,
    ),
    "switch": Network(
        "switch",
        300_000,
        lambda settings: True,
        lambda scenario: "" if scenario.n_slots else "switches slots",
        needs_room=True,
    ),
}
