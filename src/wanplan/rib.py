"""The `wanplan rib` commands. The names in `__all__` are public."""

from wanplan.api.rib.commands import build, load, lookup, show, stats
from wanplan.api.rib.speak import speak
from wanplan.api.rib.table import Table

__all__ = ["Table", "build", "load", "lookup", "show", "speak", "stats"]
