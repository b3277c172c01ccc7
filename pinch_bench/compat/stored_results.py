"""Reading the results of earlier releases.

Each version lacks the scenario fields that came later, which then have their defaults. It also
lacks what stands here at its own number and at every higher one.

`settings.json`
- 5: digests of the data that a model's functions read, and the score, which is the objective.
- 4: the definitions of a user's model.
- 3: the split, which is then "test".

`summary.json`
- 5: those digests, the feasible means, and which rows were added as controls.
- 4: a hybrid array's `chains`, and the definitions.
- 3: the split, the seeds' part of an interval, and warnings of narrow intervals and idle fields.
- 2: the intervals between any two rows' differences, and learning curves.
- 1: Student's intervals. It keeps its bootstrap ones until the command is run again.

`chunks/`, `results.csv` and `results.mat`
- 5: `active`, `path`, and the returns behind a policy's wrappers.
- 4: the variables.
- 3: `capped`, `infeasible`, `split` and `remarks`.
- 2: each device's `rates`, and `value` with its label, which is then the `score`.
- 1: `sum_rate`, and `positions` in `results.mat`. Its `score` is its `min_rate`.
"""

import dataclasses
import re
from typing import Any

import numpy as np

from pinch_env.presets import make_scenario


def upgraded_settings(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """A stored record in today's terms. A scenario field that it lacks has its default."""
    scenarios = {k: dataclasses.asdict(make_scenario(v)) for k, v in stored["scenarios"].items()}
    if stored["format_version"] == 1:  # its digests were of other things; replaying decides
        stored = stored | {"policy contents": wanted["policy contents"]}
    return {"split": "test", "score": "objective"} | stored | {"scenarios": scenarios}


def upgraded_chunk(arrays: dict[str, Any], version: int) -> dict[str, Any]:
    """Version 1 knew only the min rate, which was then the score."""
    if version > 1:
        return arrays
    least = arrays["min_rate"]
    return arrays | {"score": least, "sum_rate": np.full_like(least, np.nan)}


def upgraded_mat(found: dict[str, Any]) -> dict[str, Any]:
    """Version 1 of `results.mat` has no score, and up to version 2 it has no value."""
    score = found.get("score", found["min_rate"])
    return {"score": score, "value": score} | found


def was_cut_short(arrays: dict[str, Any]) -> bool:
    """Whether a chunk has episodes that the third release scored on too few steps."""
    return bool((np.char.find(arrays["note"], "ended the walk early") >= 0).any())


def capped_in(row: dict[str, Any]) -> int:
    """Read a row's count of capped episodes from its remarks, as old formats had it."""
    found = re.search(
        r"out of reach .* (\d+) episodes?, counted as", " ".join(row.get("remarks", ()))
    )
    return int(found[1]) if found else 0
