"""Taking a user's registered entries to another process, lambdas and closures included."""

import contextlib
import io
import pickle
from collections.abc import Mapping
from types import FunctionType
from typing import Any

import cloudpickle

from pinch_env.scenario.tables import OPEN_TO_USERS


class Pickler(cloudpickle.Pickler):
    """Also takes a function that is annotated with a name under `TYPE_CHECKING`.

    Python 3.14 evaluates annotations when they are read, as cloudpickle does. They stay behind.
    """

    def reducer_override(self, value: Any) -> Any:
        try:
            return super().reducer_override(value)
        except NameError:
            if not isinstance(value, FunctionType):
                raise
        plain = FunctionType(
            value.__code__, value.__globals__, None, value.__defaults__, value.__closure__
        )
        plain.__kwdefaults__ = value.__kwdefaults__
        plain.__dict__ = value.__dict__
        return super().reducer_override(plain)


def dumps(value: Any) -> bytes:
    """Pickle a value, closures and all."""
    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


class _AsBytes:
    """Stands in a pickle for a value that only cloudpickle takes, and is loaded as that value."""

    def __init__(self, value: Any) -> None:
        self._payload = dumps(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._payload,)


def portable(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries in a form that plain `pickle` takes, wherever cloudpickle takes them."""
    found = dict(entries)
    for name, entry in entries.items():
        try:
            pickle.dumps(entry)
        except Exception:  # whatever a user's object raises
            with contextlib.suppress(Exception):  # the caller's own pickler then says why not
                found[name] = _AsBytes(entry)
    return found


class EntryPoint(str):
    """An environment's entry point, which takes all that users have registered into a pickle.

    Gymnasium sends a worker the spec and the arguments, in which an objective is only a name.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> "EntryPoint":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        payloads = {}
        for table in OPEN_TO_USERS:
            for name in table.keys() - table.built_in:
                with contextlib.suppress(Exception):  # this environment may well not need it
                    if not table.is_shipped(name):
                        payloads[table.field, name] = dumps(table[name])
        return _with_entries, (str(self), payloads)


def _with_entries(entry_point: str, payloads: dict[tuple[str, str], bytes]) -> EntryPoint:
    tables = {table.field: table for table in OPEN_TO_USERS}
    for (field, name), payload in payloads.items():
        with contextlib.suppress(Exception):  # a scenario that names it then says that it lacks it
            tables[field].adopt(name, pickle.loads(payload))
    return EntryPoint(entry_point)
