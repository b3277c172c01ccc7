"""Reading the training runs of earlier releases.

Each version lacks the scenario fields and settings that came later, which then have their defaults.
It also lacks what stands here at its own number and at every higher one.

- 5: variables with named axes, and a digest of the data that a model's functions read.
- 4: `observe_variables`, and the definition of a user's model.
- 2: the curve's `gap_to_bound`, and its `value`, which is then its `score`.
- 1: `vary`, and the curve's `score`, which is then its `min_rate`.
"""

from typing import Any

import numpy as np

NUMPY_NUMBERS: list[Any] = [np.float64(0).__reduce__()[0], np.dtype, np.dtypes.Float64DType]
"""The first release let a NumPy learning rate into a checkpoint's optimizer."""


def with_scores(history: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Bring a stored validation curve to today's format, in which rows have `score` and `value`."""
    rows = (row | {"score": row.get("score", row["min_rate"])} for row in history)
    return [
        row if "value" in row else row | {"value": row["score"], "gap_to_bound": None}
        for row in rows
    ]


def network_arguments(settings: Any) -> dict[str, Any]:
    """Return the arguments of the torch module, for a network that is told its room."""
    design = settings.design
    return design.code.policy(settings, dict(settings.hyperparameters))[1]["network"]
