"""The `wanplan ospf` commands. The names in `__all__` are public."""

from wanplan.api.ospf.agent import agent
from wanplan.api.ospf.announce import announce

__all__ = ["agent", "announce"]
