"""EdgeCross's first phase: sort the slots, keep the highest of each window, and solve a MILP over those."""

import numpy as np

from wanplan.flow.builder import Builder
from wanplan.flow.highs import minimize
from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.run import Run
from wanplan.peering.backbone import Backbone
from wanplan.peering.forecast import Forecast
from wanplan.peering.levels import Levels, Supply, add_backbone, pooled_levels

MOST_BINARIES, _MOST_NODES = 2000, 50


def sampled(forecast: Forecast, windows: int) -> Floats:
    rates, slots = forecast.rates[forecast.slots > 0], forecast.slots[forecast.slots > 0]
    order = np.argsort(rates.sum(axis=1), kind="stable")
    ends = np.arange(1, windows + 1) / windows * slots.sum() * (1 - 1e-12)
    highest: Ints = np.searchsorted(np.cumsum(slots[order]), ends)
    return rates[order[highest]]


def sampled_levels(
    backbone: Backbone, supply: Supply, forecast: Forecast, windows: int, run: Run, *, by_milp: bool
) -> Levels:
    """`by_milp` asks for the MILP, where it is small enough. Otherwise this is its linear relaxation."""
    rates = sampled(forecast, windows)
    supply = supply._replace(bursts=np.floor(supply.bursts * windows / forecast.slots.sum() + 1e-9))
    relaxed = pooled_levels(backbone, supply, Forecast.known(rates), run)
    if not by_milp or windows * len(supply.pop) > MOST_BINARIES:
        return relaxed
    builder, unit, shape = Builder(), rates.mean() or 1.0, (windows, len(supply.pop))
    room = (supply.top - supply.paid) / unit
    needs, _ = add_backbone(builder, backbone, rates - sum_by(supply.pop, supply.paid, rates.shape[1]), unit)
    raised = builder.columns(supply.price / (supply.price.max() or 1.0), room)
    more = builder.columns(np.zeros(shape), room).reshape(shape)
    is_bursting = builder.columns(np.zeros(shape), 1.0, whole=True).reshape(shape)
    limits = builder.rows(high=np.zeros(shape)).reshape(shape)
    for rows, columns, values in (
        (needs[:, supply.pop], more, 1.0),
        (limits, more, 1.0),
        (limits, raised, -1.0),
        (limits, is_bursting, -room),
        (builder.rows(high=supply.bursts), is_bursting, 1.0),
    ):
        builder.put(rows, columns, values)
    answer = minimize(builder.program(), run, most_nodes=_MOST_NODES, gap=1e-3)
    level = np.clip(supply.paid + answer.values[raised] * unit, supply.paid, supply.top)
    return relaxed._replace(level=level) if answer.is_feasible else relaxed
