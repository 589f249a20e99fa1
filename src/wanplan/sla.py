"""The `wanplan sla` commands. The names in `__all__` are public."""

from wanplan.api.sla.admissions import Admissions
from wanplan.api.sla.availability import availability
from wanplan.api.sla.plan import plan
from wanplan.api.sla.simulate import simulate
from wanplan.api.sla.simulation import Simulation

__all__ = ["Admissions", "Simulation", "availability", "plan", "simulate"]
