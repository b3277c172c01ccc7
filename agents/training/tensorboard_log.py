"""TensorBoard's event files, written in the caller's thread so that a full disk is its error."""

import os
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter


class TensorBoardLog:
    def __init__(self, folder: Path, first_step: int) -> None:
        """Earlier files' events from `first_step` on belong to work that was lost."""
        folder.mkdir(exist_ok=True)
        self._path = folder / f"events.out.tfevents.{time.time():.6f}.{os.getpid()}"
        self._append(first_step, {}, purge_step=first_step)

    def add(self, step: int, scalars: Mapping[str, Any]) -> None:
        self._append(step, scalars)

    def _append(self, step: int, scalars: Mapping[str, Any], purge_step: int | None = None) -> None:
        # The writer has a thread of its own, so it writes elsewhere. Event files can be joined.
        with tempfile.TemporaryDirectory() as scratch:
            with SummaryWriter(scratch, purge_step=purge_step) as writer:
                for name, value in scalars.items():
                    if value is not None:
                        writer.add_scalar(name, value, step)
            with self._path.open("ab") as file:
                file.writelines(path.read_bytes() for path in Path(scratch).iterdir())
