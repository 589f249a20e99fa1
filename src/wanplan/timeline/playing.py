"""What is carried while plans lag behind the traffic (the thesis's sections 3.5.5 and 3.5.6).

A controller works on one plan at a time. When it is free, it starts on the present state, unless it has
planned that already. Sources send no more than the plan in force grants, and traffic on a failed path is
lost.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wanplan.flow.ecmp.loads import Igp
from wanplan.flow.setting import Setting
from wanplan.model.arrays import Floats, sum_by
from wanplan.model.choices import Metric
from wanplan.model.load import passing_share, utilization_of
from wanplan.model.network import Network
from wanplan.model.series import Series
from wanplan.model.traffic import Traffic
from wanplan.timeline.epochs import Epoch
from wanplan.timeline.planning import Planned, demand_by_class, pairs_in, with_links_down
from wanplan.tunneling.editing import rate_kept


class Stretch(NamedTuple):
    """A time in which the traffic, the network and the plan in force stay the same."""

    slot: int
    duration: float
    carried: float
    max_utilization: float
    moved: float = 0.0
    """By the plan that came into force as it began."""
    installed: Planned | None = None


def play_plans(
    setting: Setting, series: Series, plans: Iterable[tuple[Epoch, Planned]], slowdown: float, delay: float
) -> Iterator[Stretch]:
    """`plans` has every epoch's plan, though a slow controller never gets to some.

    The first is there at once.
    """
    in_force: Planned | None = None
    coming: tuple[float, Planned] | None = None
    for epoch, planned in plans:
        network, traffic = with_links_down(setting.network, epoch.down), Traffic.of(series[epoch.slot])
        demands = demand_by_class(
            setting.traffic, traffic, pairs_in(setting.traffic, traffic, len(network.nodes))
        )
        now, is_started = epoch.begin, in_force is None
        if in_force is None:
            coming = now, planned
        while now < epoch.end:
            moved, installed = 0.0, None
            if coming is not None and coming[0] <= now:
                moved = 0.0 if in_force is None else _moved(in_force, coming[1], demands)
                in_force = installed = coming[1]
                coming = None
            if coming is None and not is_started:
                coming, is_started = (now + planned.seconds * slowdown + delay, planned), True
            assert in_force is not None
            until = epoch.end if coming is None else min(coming[0], epoch.end)
            yield Stretch(epoch.slot, until - now, *_carried(network, in_force, demands), moved, installed)
            now = until


def play_ecmp(
    setting: Setting, series: Series, epochs: Iterable[Epoch], metric: Metric | None
) -> Iterator[Stretch]:
    """Routers need no plan, and are taken to reconverge at once."""
    for epoch in epochs:
        network, traffic = with_links_down(setting.network, epoch.down), Traffic.of(series[epoch.slot])
        load, _, share = Igp.of(network, traffic, metric).forward(network, setting.run.threads)
        peak = float(utilization_of(network, load).max())
        yield Stretch(epoch.slot, epoch.end - epoch.begin, float((traffic.demand * share).sum()), peak)


def _carried(network: Network, planned: Planned, demands: dict[int, Floats]) -> tuple[float, float]:
    """What gets through, and the peak utilization."""
    is_down, sent = network.capacity[network.arcs.link] == 0, []
    for priority in planned.classes.keys() & demands.keys():
        pair, paths, rate = planned.classes[priority].rates
        granted = sum_by(pair, rate, len(demands[priority]))[pair]
        sent.append(
            (paths, rate * np.minimum(demands[priority][pair] / granted, 1.0) * ~paths.crossing(is_down))
        )
    load = sum((paths.load(rate, len(is_down)) for paths, rate in sent), np.zeros(len(is_down)))
    passing = passing_share(network, load)
    carried = sum(float((rate * paths.least(passing)).sum()) for paths, rate in sent)
    return carried, float(utilization_of(network, load).max())


def _moved(old: Planned, new: Planned, demands: dict[int, Floats]) -> float:
    """As for `solve --previous`: what leaves the path where the old split ratios would put today's demand."""
    moved = 0.0
    for priority in old.classes.keys() & demands.keys():
        before = old.classes[priority].scaled_to(demands[priority])
        moved += float(before.rate.sum())
        if priority in new.classes:
            moved -= rate_kept(
                before, new.classes[priority].scaled_to(demands[priority]), len(demands[priority])
            )
    return max(moved, 0.0)
