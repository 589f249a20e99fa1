"""The table of methods: how each plans the levels, and in which order it lets peers burst."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats
from wanplan.model.choices import EgressMethod
from wanplan.model.run import Run
from wanplan.peering.backbone import Backbone
from wanplan.peering.forecast import Forecast
from wanplan.peering.levels import Levels, Supply
from wanplan.peering.planning import refined_levels
from wanplan.peering.sampling import sampled_levels

_UNLIMITED = 1e30


class Situation(NamedTuple):
    backbone: Backbone
    supply: Supply
    forecast: Forecast
    rest: float
    """The share of the month that is to come."""
    windows: int
    """EdgeCross's, for a whole month."""
    run: Run


@dataclass(frozen=True)
class Strategy:
    plan: Callable[[Situation], Levels]
    order: Callable[[Floats, Floats], Floats]
    """From each peer's free slots to spare and the size of its burst: the lowest bursts first."""
    waste: float
    tier_width: float = 1e3
    replans: bool = True
    """After a failure, and when a level has had to rise."""
    fills_evenly: bool = False
    """Whether a PoP's peers share its traffic by capacity, whatever is paid for."""
    is_watchful: bool = True
    """Whether also when free slots run low."""
    is_ours: bool = False
    """Whether also daily, and whether it follows the plan of a known month slot by slot."""


def _ours(given: Situation) -> Levels:
    """A level can always rise and never fall, so a forecast starts a little low."""
    backbone, supply, forecast, rest, _, run = given
    if forecast.is_known:
        return refined_levels(
            backbone, supply._replace(bursts=supply.bursts * 0.99), forecast, run, 0.05, [60]
        )
    forecast = forecast._replace(rates=forecast.rates * (1 - 0.03 * rest))
    return refined_levels(backbone, supply._replace(bursts=supply.bursts * 0.99), forecast, run, 6.0, [50])


def _edgecross(given: Situation) -> Levels:
    backbone, supply, forecast, rest, windows, run = given
    windows = max(min(round(windows * rest), round(forecast.slots.sum())), 1)
    return sampled_levels(backbone, supply, forecast, windows, run, by_milp=rest == 1)


def _cascara(given: Situation) -> Levels:
    """Its estimate takes the backbone to be without limit."""
    backbone, supply, forecast, *_, run = given
    ample = backbone._replace(room=(backbone.room > 0) * forecast.rates.sum(axis=1).max())
    return refined_levels(ample, supply, forecast, run, 0.0, [50])


def _everything(given: Situation) -> Levels:
    pops = given.forecast.rates.shape[1]
    return Levels(
        np.full(len(given.supply.top), _UNLIMITED), np.zeros(pops), np.zeros((0, pops)), is_whole=True
    )


def _fullest_first(spare: Floats, size: Floats) -> Floats:
    return size * (1e-3 / (float(size.max()) + 1)) - spare


STRATEGIES: dict[EgressMethod, Strategy] = {
    "auto": Strategy(_ours, _fullest_first, waste=0.003, tier_width=0.5, is_ours=True),
    "edgecross": Strategy(_edgecross, lambda _, size: -size, waste=0.0),
    "cascara": Strategy(_cascara, _fullest_first, waste=1e9, replans=False),
    "default": Strategy(_everything, _fullest_first, waste=0.0, replans=False, fills_evenly=True),
}
