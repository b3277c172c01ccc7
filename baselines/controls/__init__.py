"""Rules that get the help that an agent gets, and learn nothing."""
