"""Local search over placements, which wrappers and planners share."""
