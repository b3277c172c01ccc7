"""Training, loading and networks."""

import importlib
from typing import TYPE_CHECKING, Any

from pinch_env.compat.old_modules import old_module

if TYPE_CHECKING:
    from agents.agent import Agent, load
    from agents.networks.fringe import FringePolicy
    from agents.networks.graph import GraphPolicy
    from agents.networks.queue import QueuePolicy
    from agents.networks.switch import SwitchPolicy
    from agents.sb3.vec_env import VecEnvAdapter, make_vec_env
    from agents.settings import Settings
    from agents.training.loop import train

__all__ = [
    "Agent",
    "FringePolicy",
    "GraphPolicy",
    "QueuePolicy",
    "Settings",
    "SwitchPolicy",
    "VecEnvAdapter",
    "load",
    "make_vec_env",
    "train",
]
_HOMES = {
    "Agent": "agent", "load": "agent", "GraphPolicy": "networks.graph", "Settings": "settings",
    "train": "training", "VecEnvAdapter": "sb3.vec_env", "make_vec_env": "sb3.vec_env",
    "FringePolicy": "networks.fringe", "SwitchPolicy": "networks.switch",
    "QueuePolicy": "networks.queue",
}  # fmt: skip


def __getattr__(name: str) -> Any:
    # torch and SB3 take seconds to import, and most commands need neither.
    if name not in _HOMES:
        return old_module(name, __name__)
    return getattr(importlib.import_module(f"agents.{_HOMES[name]}"), name)
