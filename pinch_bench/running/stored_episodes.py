"""Reading a finished folder's episodes, with none of the policies that played them."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents.storage import read_json
from pinch_bench.compat.stored_results import upgraded_mat
from pinch_bench.running import store
from pinch_bench.running.experiment import Cell
from pinch_env.checks import Floats


class StoredEpisodes:
    def __init__(self, folder: Path, own: store.Store | None = None) -> None:
        """A run passes its `own` store, so that its report does not depend on `results.mat`."""
        self.folder = folder
        self._store = own
        self.settings = read_json(folder / store.SETTINGS_FILE, store.FORMAT_VERSION)

    @cached_property
    def _scores(self) -> Any:
        from scipy.io import loadmat

        found = loadmat(self.folder / "results.mat", variable_names=["score", "min_rate"])
        return np.atleast_3d(upgraded_mat(found)["score"])

    def scores(self, point: int, policies: list[str]) -> Floats:
        """Return the scores at a point, of shape (policies, episodes)."""
        if self._store is None:
            return self._scores[:, list(map(self.settings["policies"].index, policies)), point].T
        names = [each.name for each in self._store.experiment.contenders]
        cells = (Cell(point, names.index(name)) for name in policies)
        return np.array([self._store.column(cell, "score") for cell in cells])

    @cached_property
    def _homes(self) -> dict[tuple[int, str], tuple[int, int]]:
        groups = enumerate(map(json.loads, self.settings.get("groups", ())))
        return {(p, name): (g, i) for g, cells in groups for i, (p, name) in enumerate(cells)}

    def rates(self, point: int, policy: str) -> Iterator[Floats]:
        """Yield each chunk's rates, of shape (episodes, steps, devices), with NaN for none."""
        group, slot = self._homes.get((point, policy), (None, 0))
        for chunk in range(-(-self.settings["episodes"] // self.settings["chunk size"])):
            path = self.folder / "chunks" / f"{group}-{chunk}.npz"
            if group is None or "rates" not in (arrays := store.read_chunk(path)):
                raise ValueError(
                    f"{self.folder} holds episodes of {policy} from a release that did not store "
                    "each device's rate; for outage, run the command again with a new --out"
                )
            yield arrays["rates"][slot]
