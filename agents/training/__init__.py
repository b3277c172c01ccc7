"""A training run: warm starts, the loop, validation and the log."""

from agents.training.loop import EachStep, train, training_env

__all__ = ["EachStep", "train", "training_env"]
