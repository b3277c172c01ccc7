"""Scores as torch tensors with exact gradients. Importing this loads torch."""

from pinch_env.differentiable.placements import score

__all__ = ["score"]
