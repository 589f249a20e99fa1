"""Starting from an earlier plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wanplan.flow.setting import Earlier, Setting
from wanplan.model.arrays import Floats, sum_by
from wanplan.model.paths import Tunnels
from wanplan.model.plan import Plan, Rates
from wanplan.tunneling.editing import including, numbers_in


def with_earlier_plan(setting: Setting, plan: Plan) -> Setting:
    """The setting of this plan, with the plan's paths among its tunnels and the plan as its start."""
    classes = zip(setting.traffic.classes, plan.classes, strict=True)
    rates = [Rates(asked.pairs[given.member], given.paths, given.rate) for asked, given in classes]
    tunnels = with_paths_of(setting.tunnels, rates)
    prices = tuple(each.price for each in plan.classes)
    earlier = Earlier(
        plan.objective, tuple(laid_on(tunnels, each) for each in rates), prices, plan.misfit_price
    )
    return replace(setting, tunnels=tunnels, earlier=earlier)


def with_paths_of(tunnels: Tunnels, classes: Sequence[Rates]) -> Tunnels:
    for each in classes:
        tunnels, _ = including(tunnels, each.pair, each.paths)
    return tunnels


def laid_on(tunnels: Tunnels, rates: Rates) -> Floats:
    """A rate for each of the tunnels. Rates on other paths are left out."""
    number = numbers_in(tunnels, rates.pair, rates.paths)
    return sum_by(np.maximum(number, 0), rates.rate * (number >= 0), len(tunnels.paths))[: len(tunnels.paths)]
