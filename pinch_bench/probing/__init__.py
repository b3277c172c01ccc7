"""Playing a user's model through the wrappers of its environment, and finding out what those do."""
