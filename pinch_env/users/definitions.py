"""What a user's entries meant when a result was stored, so that an edit of one is noticed.

A function stands as a digest of its code, its defaults, and the constants and helpers that it
names. Nothing here sees a file that it opens, or a list that it reads, so stored episodes are
replayed too.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import json
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import Table

Definitions = dict[str, dict[str, Any]]
"""Each entry's fields as plain values, under a name such as "objective=covert"."""


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _named_by(function: FunctionType) -> dict[str, Any]:
    """Return the values outside a function that it reads. A counter that it sets is left out."""
    steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    stored = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    found = {name: function.__globals__[name] for name in read & function.__globals__.keys()}
    with contextlib.suppress(ValueError):  # a variable around it has no value yet
        found |= inspect.getclosurevars(function).nonlocals
    return {name: found[name] for name in sorted(found.keys() - stored)}


def _fixed_parts(value: Any, module: str | None, seen: set[int]) -> Any:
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
    seen.add(id(value))
    named = (value.__kwdefaults__ or {}) | _named_by(value)
    return parts((value.__code__, value.__defaults__, tuple(named.items())))


def _digest(function: Any) -> str:
    """Return a digest of a function, a `partial`, a method or an object that can be called."""
    inner = function.func if isinstance(function, functools.partial) else function
    if not isinstance(inner, FunctionType):
        function = inner = getattr(inner, "__func__", type(inner).__call__)
    parts = _fixed_parts(function, getattr(inner, "__module__", None), set())
    return "code " + hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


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
        elif before != now and str(now).startswith("code "):
            yield f"{prefix}{name} has other code"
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
