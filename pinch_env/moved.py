"""Keeps each module of the four packages importable under the name that it was released with."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old name, and the modules that now hold its contents.
MOVED = {
    **{
        f"pinch_env.{name}": [f"pinch_env.physics.{name}"]
        for name in ("allocation", "channel", "outcome", "placement")
    },
    **{
        f"pinch_env.{name}": [f"pinch_env.episodes.{name}"]
        for name in ("draws", "encoding", "planning", "rooms")
    },
    **{
        f"pinch_env.{name}": ["pinch_env.physics.allocation", f"pinch_env.episodes.{name}"]
        for name in ("rollout", "tasks")
    },
    **{
        f"pinch_env.effects{name}": [f"pinch_env.physics.effects{name}"]
        for name in ("", ".blockage", ".mobility", ".pilots", ".position_error")
    },
    "pinch_env.trimming": ["pinch_env.physics.trimming", "pinch_env.wrappers"],
    "agents.turns": ["baselines.move_features"],
}


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(old.startswith(f"{name}.") for old in MOVED))

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__]:
            contents = vars(importlib.import_module(home))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})


def old_module(name: str, package: str = "pinch_env") -> ModuleType:
    """`pinch_env.channel` and the like, as attributes of their package."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


sys.meta_path.insert(0, _OldNames())
