"""The tables that give a scenario's names their meaning, and the checks that a scenario must pass.

They lie below `Scenario`, and each feature fills in its own entries and checks as it is imported.
So nothing here names an entry's class.
"""

import multiprocessing
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NoReturn, TypeVar

Check = TypeVar("Check", bound=Callable[[Any], None])
Entry = TypeVar("Entry")

# A worker may outlive a script, and must then take the next one's entry of the same name.
IN_A_WORKER = ContextVar("IN_A_WORKER", default=False)


class Table(dict[str, Entry]):
    """What one field of a scenario may name: our own entries, and those that users register."""

    def __init__(self, field: str, kind: str, may_be_unset: bool = False) -> None:
        super().__init__()
        self.field = field
        self.kind = kind
        self.built_in = frozenset[Any]([None] if may_be_unset else [])
        self._shipped: dict[str, Entry] = {}

    def knows(self, name: Any) -> bool:
        """Whether a scenario may give this name for the table's field."""
        return name in self if isinstance(name, str) else name is None and None in self.built_in

    def check(self, name: Any) -> None:
        if not self.knows(name):
            self.__missing__(name)

    def __missing__(self, name: Any) -> NoReturn:
        choices = f"choose from {', '.join(self)}, or " if self else ""
        in_a_worker = (
            ". This worker lacks what its parent registered, so give the environment a Scenario "
            "in the place of the name"
        )
        raise ValueError(
            f"unknown {self.field} {name!r}; {choices}register your own with pinch_env.register_"
            f"{self.field}, on the command line in a file that --load FILE.py names"
            + (in_a_worker if multiprocessing.parent_process() else "")
        )

    def fill(self, entries: Mapping[str, Entry]) -> None:
        """Add our own entries, whose names users may then not take."""
        self.update(entries)
        self.built_in |= entries.keys()

    def ship(self, entries: Mapping[str, Entry]) -> None:
        """Add our own entries as a user would. Earlier releases let users take their names."""
        self.update(entries)
        self._shipped |= entries

    def is_shipped(self, name: str) -> bool:
        """Whether the name still means what `ship` gave it."""
        return name in self._shipped and self[name] == self._shipped[name]

    def register(self, name: str, entry: Entry) -> None:
        if not (isinstance(name, str) and name):
            raise ValueError(f"the name must be a text, got {name!r:.80}")
        if name in self.built_in:
            raise ValueError(f"{name!r} is a built-in {self.kind}; choose another name")
        self[name] = entry

    def adopt(self, name: str, entry: Entry) -> None:
        """Register the entry of a pickled scenario. Only a worker replaces a user's."""
        if IN_A_WORKER.get() or name not in self or self.is_shipped(name):
            self[name] = entry


ACCESS: Table[Any] = Table("access", "access scheme")
OBJECTIVES: Table[Any] = Table("objective", "objective")
CHANNELS: Table[Any] = Table("channel", "channel", may_be_unset=True)
LAYOUTS: Table[Any] = Table("layout", "layout", may_be_unset=True)
OPEN_TO_USERS: tuple[Table[Any], ...] = (ACCESS, OBJECTIVES, CHANNELS, LAYOUTS)
FACTORS: dict[str, Any] = {}  # by the field that switches each on
KINDS: dict[str, Any] = {}  # the kinds of episode by name; the first is the paper's one step
CHECKS: list[Callable[[Any], None]] = []


def scenario_check(check: Check) -> Check:
    """Every new scenario is passed to `check`, which raises a ValueError if it makes no sense."""
    CHECKS.append(check)
    return check
