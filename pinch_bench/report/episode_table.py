"""A data frame with a row for each point, policy and episode."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas

_NUMBERS = ("value", "score", "min_rate", "sum_rate", "worst_device")
_MARKS = ("failed", "capped", "infeasible")


def _read(folder: Path) -> dict[str, Any]:
    """Read a folder's `results.mat`, of any version, as `exports.by_episode` gives it."""
    from scipy.io import loadmat

    if not (path := folder / "results.mat").is_file():
        raise ValueError(f"the episodes of these results were in {path}, which is gone")
    found = loadmat(path, variable_names=[*_NUMBERS, *_MARKS, "policies", "layout_labels"])
    found.setdefault("score", found["min_rate"])  # version 1
    found.setdefault("value", found["score"])  # up to version 2
    arrays = {name: np.atleast_3d(found[name]) for name in found.keys() & {*_NUMBERS, *_MARKS}}
    for name in found.keys() & {"policies", "layout_labels"}:
        arrays[name] = np.array(["".join(map(str, each.ravel())) for each in found[name].ravel()])
    return arrays


def frame(results: Any, source: dict[str, Any] | Path) -> "pandas.DataFrame":
    """Carry out `Results.to_pandas(episodes=True)`, from arrays or from the results' folder."""
    import pandas

    arrays = _read(source) if isinstance(source, Path) else source
    stored = list(arrays["policies"])
    labels = arrays.get("layout_labels", np.arange(results.episodes))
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
                parts.append(pandas.DataFrame(columns))
    return pandas.concat(parts, ignore_index=True)
