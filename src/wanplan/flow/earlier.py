"""Starting from an earlier plan."""

from dataclasses import replace

from wanplan.flow.setting import Earlier, Setting
from wanplan.model.plan import Plan, Rates
from wanplan.tunneling.editing import laid_on, with_paths_of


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
