"""The parameters of a problem, as a scenario keeps them: hashable, and at home in JSON."""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

from pinch_env.checks import plain
from pinch_env.scenario.tables import OBJECTIVES

PREFIX = "parameters."
"""Before a parameter's name wherever a field's name can stand, as in a sweep."""
HELD = "_held"
"""The parameter that any problem takes, by which a baseline's `hold` reaches its planner."""


class Parameters(dict[str, Any]):
    """Names and their values, in a dict that cannot be changed.

    It lists only what a scenario sets. Asked for any other of its problem's, it gives the default.
    """

    objective: str | None = None

    def __missing__(self, name: str) -> Any:
        return getattr(OBJECTIVES.get(str(self.objective)), "parameters", {})[name]

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except KeyError:
            return default

    def of(self, objective: str) -> "Parameters":
        """Return a copy that knows the defaults of an objective."""
        found = Parameters(self)
        found.objective = objective
        return found

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (dict(self),), vars(self) or None

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("parameters cannot be changed; make a new scenario with other ones")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def _checked_value(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_checked_value(name, each) for each in value)
    is_number = isinstance(value, int | float) and math.isfinite(value)
    if not (is_number or isinstance(value, str) or value is None):
        raise ValueError(
            f"the parameter {name} must be a finite number, a text or a list of them, "
            f"got {value!r:.80}"
        )
    return value


def checked_parameters(given: Any) -> Parameters:
    """Return a mapping as `Parameters`, with its lists as tuples, or raise a ValueError."""
    if given is None:
        return Parameters()
    if not isinstance(given, Mapping):
        raise ValueError(f"parameters must map names to values, got {given!r:.80}")
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"a parameter's name must be one word, such as p_max; got {name!r}")
    return Parameters({name: _checked_value(name, plain(given[name])) for name in sorted(given)})
