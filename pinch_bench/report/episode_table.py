"""A data frame with a row for each point, policy and episode."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pinch_bench.compat.stored_results import upgraded_mat
from pinch_bench.report.mat_files import matlab_names
from pinch_bench.running.jobs import VARIABLE

if TYPE_CHECKING:
    import pandas

_NUMBERS = ("value", "score", "min_rate", "sum_rate", "worst_device")
_MARKS = ("failed", "capped", "infeasible")
_PLACEMENTS = ("positions", "active", "path")
_TEXTS = {"policies", "layout_labels", "variables", "discrete_types"}


def unpadded(values: np.ndarray, kind: str | None = None) -> Any:
    """Cut the NaN from the ends of one episode's array. Return None if nothing is left.

    A discrete variable gets its `kind` of number back.
    """
    is_there = ~np.isnan(values)
    if not is_there.any():
        return None
    values = values[tuple(slice(last + 1) for last in np.argwhere(is_there).max(axis=0))]
    return values.astype(kind) if kind else values


def _read(folder: Path) -> dict[str, Any]:
    """Read a folder's `results.mat`, of any version, as `exports.by_episode` gives it."""
    from scipy.io import loadmat

    if not (path := folder / "results.mat").is_file():
        raise ValueError(f"the episodes of these results were in {path}, which is gone")
    found = upgraded_mat(loadmat(path, variable_names=[*_NUMBERS, *_MARKS, *_TEXTS]))
    arrays = {name: np.atleast_3d(found[name]) for name in found.keys() & {*_NUMBERS, *_MARKS}}
    for name in found.keys() & _TEXTS:
        arrays[name] = np.array(["".join(map(str, each.ravel())) for each in found[name].ravel()])
    keys = [VARIABLE + name for name in arrays.get("variables", ())]
    stored = dict(zip([*_PLACEMENTS, *matlab_names(keys)], [*_PLACEMENTS, *keys], strict=True))
    found = loadmat(path, variable_names=list(stored))
    return arrays | {key: found[name] for name, key in stored.items() if name in found}


def frame(results: Any, source: dict[str, Any] | Path) -> "pandas.DataFrame":
    """Carry out `Results.to_pandas(episodes=True)`, from arrays or from the results' folder."""
    import pandas

    arrays = _read(source) if isinstance(source, Path) else source
    stored = list(arrays["policies"])
    labels = arrays.get("layout_labels", np.arange(results.episodes))
    keys = [VARIABLE + name for name in arrays.get("variables", ())]
    types = dict(zip(keys, arrays.get("discrete_types", ()), strict=False))
    parts = []
    for index, (point, ranking) in enumerate(zip(results.points, results.rankings, strict=True)):
        for row in ranking.rows:
            for member, mean in zip(row.members, row.seed_means, strict=True):
                own = np.s_[:, stored.index(member) if member in stored else 0, index]
                if not np.isclose(arrays["value"][own].mean(), mean, rtol=1e-9, atol=0):
                    raise ValueError(f"{source} now holds other results; load them again")
                columns: dict[str, Any] = {
                    name: [value] * len(labels) for name, value in point.items()
                }
                columns |= {"policy": row.policy, "member": member, "episode": labels}
                columns |= {name: arrays[name][own] for name in _NUMBERS if name in arrays}
                columns |= {name: arrays[name][own] > 0 for name in _MARKS if name in arrays}
                columns |= {
                    "unit": ranking.quantity.unit,
                    "split": results.split,
                    "is_control": row.is_control,
                    "knows_truth": row.knows_truth,
                    "remarks": " ".join(row.remarks),
                }
                for name in arrays:
                    if name in _PLACEMENTS or name.startswith(VARIABLE):
                        kind = "bool" if name == "active" else types.get(name)
                        cells = [unpadded(each, kind) for each in arrays[name][..., own[1], index]]
                        columns[name] = pandas.Series(cells, dtype=object)
                parts.append(pandas.DataFrame(columns))
    return pandas.concat(parts, ignore_index=True)
