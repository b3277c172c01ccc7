"""The wrappers, a file for each. Stored environment specs name the oldest by this package."""

from pinch_env.wrappers.link_estimates import (
    Estimator,
    LinkEstimates,
    VectorLinkEstimates,
    estimates_links,
    task_as_shown,
)
from pinch_env.wrappers.nesting import layers
from pinch_env.wrappers.phase_trim import PhaseTrim, VectorPhaseTrim, trim_actions, trim_window

__all__ = [
    "Estimator", "LinkEstimates", "PhaseTrim", "VectorLinkEstimates", "VectorPhaseTrim",
    "estimates_links", "layers", "task_as_shown", "trim_actions", "trim_window",
]  # fmt: skip
