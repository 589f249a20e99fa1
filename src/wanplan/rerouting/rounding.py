"""LFRA: each flow draws one of the paths that the splittable optimum gives its pair."""

import numpy as np

from wanplan.model.paths import Paths, end_to_end
from wanplan.model.plan import ClassPlan
from wanplan.model.traffic import Traffic
from wanplan.rerouting.problem import LargeFlows


def drawn_paths(
    flows: LargeFlows, traffic: Traffic, split: ClassPlan, shortest: Paths, random: np.random.Generator
) -> Paths:
    """A path's chance is its share of the pair's rate. A pair with no rate keeps to the shortest."""
    pairs, own = (each.source.astype(np.int64) << 32 | each.target for each in (traffic, flows))
    pair = np.searchsorted(pairs, own).clip(0, len(pairs) - 1)
    order = np.argsort(split.member, kind="stable")
    member = split.member[order]
    reach = np.cumsum(split.rate[order] / np.bincount(member, split.rate[order])[member])
    first, last = np.searchsorted(member, pair), np.searchsorted(member, pair, "right") - 1
    drawn = np.searchsorted(reach, reach[last] - random.random(len(pair)))
    is_split = (pairs[pair] == own) & (first <= last)
    chosen = np.where(is_split, len(shortest) + order[np.clip(drawn, first, last)], np.arange(len(own)))
    return end_to_end([shortest, split.paths]).take(chosen)
