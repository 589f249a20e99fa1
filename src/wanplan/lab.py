"""The `wanplan lab` commands. The names in `__all__` are public."""

from wanplan.api.lab.bgp import bgp
from wanplan.api.lab.endpoints import endpoints
from wanplan.api.lab.ospf import ospf
from wanplan.api.lab.result import LabResult
from wanplan.api.lab.sla import sla

__all__ = ["LabResult", "bgp", "endpoints", "ospf", "sla"]
