"""Keeps each module of the four packages importable under the name that it was released with."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

# For each package, an old module and the modules that now hold its contents. A leading dot stands
# for that package.
_TABLE = {
    "pinch_env": {
        "_base": ".envs.base",
        "allocation": ".physics.allocation",
        "channel": ".physics.channel",
        "effects": "",
        "effects.blockage": ".physics.factors.blockage",
        "effects.mobility": ".episodes.effects.mobility",
        "effects.pilots": ".episodes.effects.pilots",
        "effects.position_error": ".episodes.effects.position_error",
        "encoding": ".episodes.encoding",
        "episodes.draws": ".draws",
        "episodes.latest": ".episodes.observation_sources",
        "episodes.tape": "pinch_bench.probing.recording",
        "grids": "agents.grids",
        "episodes.channel_encoding": ".episodes.channel_actions.channel_encoding",
        "episodes.slot_encoding": ".episodes.encoding.slot_encoding",
        "episodes.starts_ahead": ".envs.starts_ahead",  # stored pickles name it
        "moved": ".compat.old_modules",
        "outcome": ".physics.outcome",
        "parameters": ".scenario.parameters",  # stored pickles name it
        "physics.effects": "",
        "physics.effects.blockage": ".physics.factors.blockage",
        "physics.effects.mobility": ".episodes.effects.mobility",
        "physics.effects.pilots": ".episodes.effects.pilots",
        "physics.effects.position_error": ".episodes.effects.position_error",
        "physics.scan": ".search.merits .search.channel_evaluator",
        "physics.trimming": ".search.trimming",
        "placement": ".physics.placement",
        "planning": ".episodes.planning",
        "processes": "baselines.parallel.processes",
        "rendering": ".envs.rendering",
        "rollout": ".physics.allocation .episodes.rollout",
        "rooms": ".episodes.rooms",
        "storage": "agents.storage",
        "tasks": ".physics.allocation .episodes.tasks",
        "trimming": ".search.trimming .wrappers",
        "users_layouts": ".users.layouts",  # stored pickles name it
        "vector": ".envs.vector",
    },
    "baselines": {
        "arrays": ".compat.arrays",
        "batches": ".parallel.batches",
        "bound": ".bounds .bounds.amplitudes",
        "expert": ".regret.expert",  # stored pickles name these three
        "experts_play": ".regret.experts_play",
        "regret_checks": ".regret.inner_wrappers",
        "feedback": ".controls.feedback",
        "general_bound": ".bounds.any_system",
        "general_search": ".planners.search.for_any_system",
        "gradient": ".controls.gradient",
        "heuristics": ".planners.heuristics .controls.above_trim",
        "particle_filter": ".controls.particle_filter",
        "per_slot": ".paper.per_device",
        "probe": ".controls.probe",
        "regimes": ".controls.tuning_cases",
        "robust": ".planners.robust",
        "sca": ".paper.sca",
        "search": ".planners.search.for_papers_system .planners.search",
        "slots": "",
        "slots.bound": ".bounds.slots",
        "slots.exact": ".planners.exact",
        "slots.greedy": ".controls.greedy",
        "slots.search": ".planners.search.for_slots",
        "solver": ".needs .compat.solver",
        "tangents": ".bounds.tangents",
    },
    "agents": {
        "actors": ".networks.mlp .networks.graph .networks.actors .compat.stored_runs",
        "board": ".training.tensorboard_log",
        "checkpoints": ".sb3.checkpoints",
        "distilling": ".training.distilling",
        "fringe": ".networks.fringe",
        "fringe_policy": ".networks.fringe",
        "policy": ".networks.policies .networks.graph",
        "graph": ".networks.graph",
        "hyperparameters": ".sb3.hyperparameters",
        "imitation": ".training.imitation",
        "narrow": ".networks.mlp .sb3.short_moves",
        "room_policy": ".networks.policies",
        "shaping": ".training.path_loss_bonus",
        "switch": ".networks.switch",
        "validation": ".training.validation",
        "vec_env": ".sb3.vec_env",
        "zips": ".sb3.zips",
        "snapshot": "pinch_bench.probing.env_copy",
        "turns": "baselines.controls.move_features",
    },
    "pinch_bench": {
        "policies.assumed": ".policies.assumed_env",
        "policies.caller": ".probing.model_calls",
        "policies.stage": ".probing.wrapped_env",
        "report.looks": ".report.line_styles",
        "running.patience": ".running.time_limits",
    },
}
MOVED = {
    f"{package}.{old}": [package + home if home.startswith(".") else home for home in homes.split()]
    for package, modules in _TABLE.items()
    for old, homes in modules.items()
}
# Today's name of what such a module held, and the name that it had there.
_RENAMED = {
    "AntennaMoves": "Turns",
    "ChannelEvaluator": "Scan",
    "EnvCopy": "Snapshot",
    "ModelCalls": "Caller",
    "MoveFeatures": "View",
    "Recording": "Tape",
    "ShortMoveSACPolicy": "NarrowSACPolicy",
    "ShortMoveTD3Policy": "NarrowTD3Policy",
    "TensorBoardLog": "Board",
    "WrappedEnv": "Stage",
    "make_actor": "RoomActor",
    "tuning_case": "regime",
}


def _is_ours(package: str) -> bool:
    """Whether the imported package of this name lies beside this one, and is not a user's own."""
    file = getattr(sys.modules.get(package), "__file__", None)
    return (
        file is not None and Path(file).resolve().parents[1] == Path(__file__).resolve().parents[2]
    )


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED or not _is_ours(name.partition(".")[0]):
            return None
        return ModuleSpec(name, self, is_package=not MOVED[name])

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__]:
            contents = vars(importlib.import_module(home))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})
            vars(module).update({_RENAMED[k]: v for k, v in contents.items() if k in _RENAMED})


def old_module(name: str, package: str = "pinch_env") -> ModuleType:
    """`pinch_env.channel` and the like, as attributes of their package."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


sys.meta_path.insert(0, _OldNames())
