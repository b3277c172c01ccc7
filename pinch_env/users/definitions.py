"""What a user's entries meant when a result was stored, so that an edit of one is noticed.

A function stands as a digest of its code, its defaults, and the constants and helpers that it
names, and as one more for each dict, list or array that those read. Nothing here sees a file that
it opens, so stored placements are also scored again.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import json
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import Table

Definitions = dict[str, dict[str, Any]]
"""Each entry's fields as plain values, under a name such as "objective=covert"."""

_READS = "; reads "  # between the digest of a function's code and those of its data
_STORES = {"STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR", "DELETE_SUBSCR"}
_METHODS_THAT_CHANGE = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _steps(function: FunctionType) -> list[dis.Instruction]:
    return [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]


def _named_by(function: FunctionType) -> dict[str, Any]:
    """Return the values outside a function that it reads. A counter that it sets is left out."""
    steps = _steps(function)
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    stored = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    found = {name: function.__globals__[name] for name in read & function.__globals__.keys()}
    with contextlib.suppress(ValueError):  # a variable around it has no value yet
        found |= inspect.getclosurevars(function).nonlocals
    return {name: found[name] for name in sorted(found.keys() - stored)}


def _changed_by(function: FunctionType) -> set[str]:
    """Return the names of what a function changes in place, as in `cache[key] = value`."""
    steps = [
        ((step.positions.lineno, step.positions.col_offset), step)
        for step in _steps(function)
        if step.positions
    ]
    changes = {
        start
        for start, step in steps
        if step.opname in _STORES
        or (step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _METHODS_THAT_CHANGE)
    }
    # Such an expression starts in the source where the name does.
    return {step.argval for start, step in steps if start in changes and type(step.argval) is str}


def _fixed_parts(value: Any, module: str | None, seen: dict[int, FunctionType]) -> Any:
    """Return what cannot change in a value, as plain data. Only `module`'s functions are read."""
    parts = functools.partial(_fixed_parts, module=module, seen=seen)
    if value is None or isinstance(value, int | float | complex | str | bytes):
        return repr(value)
    if isinstance(value, tuple):
        return list(map(parts, value))
    if isinstance(value, frozenset):
        return sorted(map(str, map(parts, value)))
    if isinstance(value, CodeType):
        return value.co_code.hex(), value.co_names, parts(value.co_consts)
    if isinstance(value, functools.partial):
        return parts((value.func, value.args, tuple(value.keywords.items())))
    if not isinstance(value, FunctionType):
        return type(value).__name__
    if value.__module__ != module or id(value) in seen:
        return value.__name__
    seen[id(value)] = value
    named = (value.__kwdefaults__ or {}) | _named_by(value)
    return parts((value.__code__, value.__defaults__, tuple(named.items())))


def _contents(value: Any, module: str | None, depth: int = 8) -> Any:
    """Return `_fixed_parts`, and also what lies in dicts, lists, arrays and plain records."""
    inner = functools.partial(_contents, module=module, depth=depth - 1)
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    is_record = isinstance(value, SimpleNamespace) or dataclasses.is_dataclass(type(value))
    if depth and is_record:
        fields = getattr(value, "__dataclass_fields__", None) or vars(value)
        return inner({name: getattr(value, name, None) for name in fields})
    if depth and isinstance(value, Mapping):
        return list(map(inner, value.items()))
    if depth and isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, set):
        return sorted(map(str, map(inner, value)))
    return _fixed_parts(value, module, {})


def _hash(parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


def _digest(function: Any) -> str:
    """Return a digest of a function, a `partial`, a method or an object that can be called."""
    named: list[tuple[str, Any]] = []
    inner = function
    if isinstance(function, functools.partial):
        inner = function.func
        named += [("its arguments", function.args), *function.keywords.items()]
    if not isinstance(inner, FunctionType):
        function = inner = getattr(inner, "__func__", type(inner).__call__)
    module = getattr(inner, "__module__", None)
    helpers: dict[int, FunctionType] = {}
    code = "code " + _hash(_fixed_parts(function, module, helpers))
    changed = set[str]()  # a cache or a log is no part of what the function means
    for each in helpers.values():
        names = each.__code__.co_varnames[: each.__code__.co_argcount]
        named += zip(names[::-1], (each.__defaults__ or ())[::-1], strict=False)
        named += ((each.__kwdefaults__ or {}) | _named_by(each)).items()
        changed |= _changed_by(each)
    data = [
        f"{name} {_hash(contents)}"
        for name, value in named
        if name not in changed
        and (contents := _contents(value, module)) != _fixed_parts(value, module, {})
    ]
    return code + (_READS + ", ".join(dict.fromkeys(data)) if data else "")


def _plain(value: Any) -> Any:
    """Turn an entry, or one of its fields, into what JSON can hold."""
    if hasattr(value, "definition"):  # one of our checks around a user's function
        return _plain(value.definition)
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if callable(value):
        return _digest(value)
    if dataclasses.is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    return value if value is None or isinstance(value, int | float | str) else str(value)


def entry_names(scenario: Scenario) -> dict[str, Table[Any]]:
    """Return the table of each registered entry that a scenario names, by its name in a record."""
    return {f"{each.field}={getattr(scenario, each.field)}": each for each in scenario.users_tables}


def definitions(scenarios: Iterable[Scenario]) -> Definitions:
    """Describe each entry that these scenarios name, and that does not come with pinch-env."""
    found = {}
    for scenario in scenarios:
        for key, table in entry_names(scenario).items():
            if not (key in found or table.is_shipped(name := getattr(scenario, table.field))):
                found[key] = _plain(table[name])
    return found


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name in dict.fromkeys([*old, *new]):
        before, now = old.get(name), new.get(name)
        if isinstance(before, dict) and isinstance(now, dict):
            yield from _changes(before, now, f"{prefix}{name}.")
        elif str(now).startswith("code "):
            (old_code, _, old_data), (code, _, data) = (
                str(x).partition(_READS) for x in (before, now)
            )
            if code != old_code:
                yield f"{prefix}{name} has other code"
            elif old_data and data != old_data:  # 0.5.0 recorded none
                edited = sorted(set(data.split(", ")) - set(old_data.split(", ")))
                names = ", ".join(each.rpartition(" ")[0] for each in edited)
                yield f"{prefix}{name} reads other data in {names}"
        elif before != now:
            yield f"{prefix}{name} was {before!r:.60} and is now {now!r:.60}"


def edits(stored: Definitions, now: Definitions) -> dict[str, str]:
    """Say, for each entry that means something else now, what has changed in it."""
    found = {}
    for name in dict.fromkeys([*stored, *now]):
        if name not in stored or name not in now:
            found[name] = f"{name} was {'yours' if name in stored else 'ours'}, and is not now"
        elif changes := list(_changes(stored[name], now[name])):
            found[name] = f"in {name}, {' and '.join(changes[:3])}"
    return found
