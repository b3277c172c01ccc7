"""Playing any policy on the episodes of a scenario."""
