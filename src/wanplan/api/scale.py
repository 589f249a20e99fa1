"""How much traffic a generator is asked for."""

from dataclasses import dataclass

from wanplan.api.checks import check_number, warn
from wanplan.matrices.scaling import factor_for_utilization
from wanplan.model.demands import Demands
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.run import Run
from wanplan.model.units import parse_rate, parse_share
from wanplan.tunneling.rules import Rule

_DEFAULT_UTILIZATION = 0.5


@dataclass(frozen=True)
class Scale:
    utilization: float
    total: float | None
    """Where given, it counts instead."""
    rule: Rule

    @staticmethod
    def of(utilization: float | str | None, total: float | str | None, tunnels: str) -> "Scale":
        if utilization is not None and total is not None:
            raise InputError("A matrix can be scaled to a utilization or to a total, not to both. Give one.")
        peak = parse_share(_DEFAULT_UTILIZATION if utilization is None else utilization, "The utilization")
        check_number("utilization", peak, 1e-9, 1000)
        wanted = None if total is None else parse_rate(total, "The total")
        rule = Rule.parse(tunnels)
        if rule is None:
            raise InputError(f"Cannot scale over tunnels {tunnels!r}. Use disjoint:K, shortest:K or any.")
        return Scale(peak, wanted, rule)

    def factor(self, network: Network, demands: Demands, run: Run) -> float:
        if self.total is not None:
            return self.total / float(demands.rate.sum())
        if (peak := self.utilization) > 10:
            warn([f"A utilization of {peak:g} is {peak:.0%}. For {peak:g} percent, write {peak:g}%."])
        return factor_for_utilization(network, demands, peak, self.rule, run)
