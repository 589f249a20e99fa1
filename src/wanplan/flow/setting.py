"""What a planner is given."""

from dataclasses import dataclass, field

import numpy as np

from wanplan.model.arrays import Floats
from wanplan.model.choices import Method, Objective
from wanplan.model.network import Network
from wanplan.model.paths import Tunnels
from wanplan.model.plan import ClassPlan
from wanplan.model.run import Run
from wanplan.model.traffic import Traffic
from wanplan.model.tuning import Tuning
from wanplan.parts.workers import Workers
from wanplan.tunneling.rules import DEFAULT_RULE, Rule

FULL = 1e-9
"""An arc with no more than this share of its capacity to spare is full."""


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier plan to start from. It has an entry for each class of the traffic."""

    objective: Objective
    rate: tuple[Floats, ...]
    """For each path of the setting's tunnels."""
    price: tuple[Floats, ...]
    misfit_price: Floats | None = None
    """Prices that proved then that not everything fits."""
    stay: bool = False
    """Whether to spend the gap on leaving traffic where it is."""


@dataclass(frozen=True, eq=False)
class Setting:
    network: Network
    traffic: Traffic
    tunnels: Tunnels
    """For the pairs of `traffic`, over links that have capacity."""
    any_path: bool
    length: Floats
    method: Method
    gap: float
    run: Run
    earlier: Earlier | None = None
    rule: Rule = DEFAULT_RULE
    """For a method that needs more tunnels than these."""
    tuning: Tuning = field(default_factory=Tuning)
    workers: Workers = field(default_factory=Workers)

    @property
    def good_enough(self) -> float:
        """Any utilization up to 1 will do, but the exact method goes on to find the short tunnels."""
        return -np.inf if self.method == "lp" and self.earlier is None else 1.0

    def nothing(self, value: float) -> ClassPlan:
        none = np.zeros(0, np.int64)
        price = np.zeros(len(self.length))
        return ClassPlan(none, self.tunnels.paths.take(none), np.zeros(0), value, value, price)
