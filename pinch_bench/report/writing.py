"""Writing a run's files so that the failure of one does not cost the others."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pinch_env.faults import raise_if_fault


class Writing:
    """A block with a part for each file. What failed is raised as one error when the block ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._failed: dict[str, Exception] = {}

    @contextlib.contextmanager
    def of(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever a library makes of a user's names
            raise_if_fault(error)
            self._failed[what] = error

    def __enter__(self) -> "Writing":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._failed and kind is None:
            causes = (f"{what} ({type(e).__name__}: {e})" for what, e in self._failed.items())
            raise ValueError(
                f"cannot write {' or '.join(causes)}; the episodes and all other files are in "
                f"{self._folder}"
            ) from next(iter(self._failed.values()))
