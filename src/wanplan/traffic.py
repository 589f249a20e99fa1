"""The `wanplan traffic` commands. The names in `__all__` are public."""

from wanplan.api.endpoints import EndpointTraffic, endpoints
from wanplan.api.from_flows import from_flows
from wanplan.api.generate import generate
from wanplan.api.measurement import Measurement
from wanplan.api.pick import pick
from wanplan.api.split import PrefixLengths, split
from wanplan.api.top import top
from wanplan.api.top_flows import TopFlows

__all__ = [
    "EndpointTraffic",
    "Measurement",
    "PrefixLengths",
    "TopFlows",
    "endpoints",
    "from_flows",
    "generate",
    "pick",
    "split",
    "top",
]
