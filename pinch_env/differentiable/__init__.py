"""Scores as torch tensors with exact gradients. Importing this loads torch."""

from pinch_env.differentiable.placements import score, value_and_margins
from pinch_env.differentiable.queues import delay

__all__ = ["delay", "score", "value_and_margins"]
