"""Importing users' policy files, so that no later comparison meets their old code."""

import contextlib
import hashlib
import importlib
import inspect
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from baselines.parallel.packing import OURS
from pinch_env.faults import raise_if_fault
from pinch_env.scenario.tables import OPEN_TO_USERS

_folders: list[Path] = []  # those that policies have come from


def _forget(before: set[str]) -> None:
    """Drop the modules imported since `before` from the policies' folders.

    Their objects live on, and cloudpickle then sends them to workers by value.
    """
    for name in set(sys.modules) - before:
        top = name.partition(".")[0]
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        if file and top not in OURS and top not in before:
            path = Path(file).resolve()
            if any(
                path == folder / f"{top}.py" or path.is_relative_to(folder / top)
                for folder in _folders
            ):
                # Cached bytecode would miss an edit of the same length within the same second.
                with contextlib.suppress(OSError):
                    Path(vars(sys.modules.pop(name)).get("__cached__") or "").unlink()


@contextlib.contextmanager
def passing_imports() -> Iterator[None]:
    """Whatever a policy imports from its folder within the block is read anew the next time."""
    before = set(sys.modules)
    try:
        yield
    finally:
        _forget(before)


def _execute(path: Path) -> ModuleType:
    content = path.read_bytes()
    module = ModuleType(f"_pinch_policy_{hashlib.sha256(content).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(content, path, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


def _imported(source: str) -> ModuleType:
    is_file = source.endswith(".py")
    folder = (Path(source).resolve().parent if is_file else Path.cwd()).resolve()
    if folder not in _folders:
        _folders.append(folder)
    # The folder stays on the path, for imports that the policy makes as it runs, and comes before
    # those of earlier policies, whose helpers may have the same names.
    earlier = [index for index, entry in enumerate(sys.path) if Path(entry) in _folders]
    if not earlier or Path(sys.path[earlier[0]]) != folder:
        sys.path.insert(min(earlier, default=len(sys.path)), str(folder))
    importlib.invalidate_caches()
    return _execute(Path(source).resolve()) if is_file else importlib.import_module(source)


def load(source: str, attribute: str) -> tuple[Any, ModuleType]:
    """The policy of `source:attribute`, and its module. A class is called without arguments."""
    with passing_imports():
        policy = getattr(module := _imported(source), attribute)
        return policy() if inspect.isclass(policy) else policy, module


def register_from(source: str) -> None:
    """Run a file, or import a module, for the schemes, objectives and channels that it registers.

    What it prints goes to standard error, which keeps a command's own output clean.
    """
    before = [dict(table) for table in OPEN_TO_USERS]
    try:
        with passing_imports(), contextlib.redirect_stdout(sys.stderr):
            _imported(source)
    except (Exception, SystemExit) as error:  # whatever a user's module raises
        raise_if_fault(error)
        raise ValueError(f"cannot load {source}: {type(error).__name__}: {error}") from None
    if before == [dict(table) for table in OPEN_TO_USERS]:
        warnings.warn(
            f"{source} registered no scheme, objective or channel; a call under "
            'if __name__ == "__main__" does not run',
            stacklevel=2,
        )
