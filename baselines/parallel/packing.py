"""Sending work to another process, with the user's own modules as they are in this one."""

import contextlib
import functools
import site
import sys
import sysconfig
from pathlib import Path
from typing import Any

import cloudpickle

from pinch_env.scenario.pickling import dumps
from pinch_env.scenario.tables import IN_A_WORKER

OURS = ("__main__", "pinch_env", "baselines", "agents", "pinch_bench")


@functools.cache
def _is_users(name: str, file: str) -> bool:
    path = Path(file)
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
    is_installed = {"site-packages", "dist-packages"} & set(path.parts) or any(
        map(path.is_relative_to, libraries)
    )
    return path.suffix == ".py" and not is_installed and name.partition(".")[0] not in OURS


def packed(value: Any) -> bytes:
    """Modules that are not installed go by value where they can. A worker may lack the file or
    have a newer one, and importing it would undo whatever the script has set in it."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = []
    for name, module in list(sys.modules.items()):
        own = vars(module) if type(module) is type(sys) else {}
        file = own.get("__file__")
        if file and own.get("__name__") == name and name not in known and _is_users(name, file):
            modules.append(module)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with contextlib.suppress(Exception):  # whatever a user's object raises
            return dumps(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return dumps(value)


def unpacked(payload: bytes) -> Any:
    token = IN_A_WORKER.set(True)
    try:
        return cloudpickle.loads(payload)
    finally:
        IN_A_WORKER.reset(token)


def call_packed(payload: bytes, *arguments: Any) -> Any:
    return unpacked(payload)(*arguments)
