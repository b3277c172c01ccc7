"""Controls for the traffic task, which learn nothing, and its yardsticks."""
