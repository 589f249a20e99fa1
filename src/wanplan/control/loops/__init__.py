"""The leader's threads."""
