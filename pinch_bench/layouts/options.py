"""The limits on a layout file, and what a user may say about one."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

from pinch_env.checks import one_of
from pinch_env.scenario import Scenario

MAX_BYTES = 200 * 2**20
MAX_JSON_BYTES = 50 * 2**20  # parsed JSON takes some twenty times its size
MAX_ROWS = 5_000_000


def check_size(size: int, verb: str, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise ValueError(f"it {verb} {size / 2**20:.0f} MiB; the limit is {limit // 2**20} MiB")


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"it has {count:,} rows or more; the limit is {MAX_ROWS:,} devices")


@dataclass
class Options:
    """`read_layouts` explains these."""

    scenario: Scenario
    origin: str = "feed"
    sheet: str | int | None = None
    variable: str | None = None
    axes: str | None = None
    decimal: str | None = None
    progress: Callable[[int, int], None] | None = None
    subtract_z: bool = False
    used: set[str] = field(default_factory=set)
    """The options that a reader has acted on."""
    said: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.origin = "centre" if self.origin == "center" else self.origin
        one_of("origin", self.origin, ("feed", "centre", "corner"))
        if self.decimal is not None:
            self.decimal = {"point": ".", "comma": ","}.get(self.decimal, self.decimal)
            if self.decimal not in (".", ","):
                raise ValueError(f"decimal must be point or comma, got {self.decimal!r}")

    @property
    def room_size(self) -> float:
        return max(self.scenario.length, self.scenario.width)

    @property
    def shift(self) -> tuple[float, float]:
        """From the file's coordinates to ours."""
        length, width = self.scenario.length, self.scenario.width
        return {"feed": (0, 0), "centre": (length / 2, 0), "corner": (0, -width / 2)}[self.origin]

    def warn(self, message: str) -> None:
        """Once for each message, however many rooms give cause."""
        if message not in self.said and len(self.said) < 50:
            self.said.add(message)
            warnings.warn(message, stacklevel=1)
