"""Stable-Baselines3's side: its environments, models, checkpoints and zip files."""
