"""The errors that wanplan raises on purpose."""


class WanplanError(Exception):
    """Base of every error that wanplan raises on purpose."""


class InputError(WanplanError, ValueError):
    """A file, table or option cannot be used. The message names the cause and the way out."""


class PlanError(WanplanError):
    """A planner failed, or its plan did not pass verification."""
