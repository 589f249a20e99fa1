"""Conventional traffic engineering: one site plan for all classes, and flows hashed by its split ratios."""

import numpy as np

from wanplan.endpoints.groups import Flows, Groups
from wanplan.endpoints.placement import WAITING, Placement
from wanplan.endpoints.sites import Task, plan_sites
from wanplan.model.arrays import Floats, Ints, starts_of, sum_by
from wanplan.model.compiled import inner_kernel
from wanplan.model.plan import Rates


def pairs_of_all(groups: Groups, nodes: int) -> tuple[Ints, Ints, list[Ints]]:
    """The sources and targets of the pairs of any class, and where each class's pairs stand among them."""
    keys = [each.source.astype(np.int64) * nodes + each.target for each in groups.classes]
    pairs = np.unique(np.concatenate(keys))
    source, target = (end.astype(np.int32) for end in np.divmod(pairs, nodes))
    return source, target, [np.searchsorted(pairs, each) for each in keys]


def hashed(task: Task, groups: Groups, members: list[Ints], hashes: Ints, room: Floats) -> list[Placement]:
    """`hashes` has 32 bits for each row. What the plan does not carry is one more share to be hashed into."""
    empty = [Placement.empty(flows, len(room)) for flows in groups.classes]
    pairs = len(task.routes.tunnels)
    demand = sum_by(np.concatenate(members), np.concatenate([each.waiting() for each in empty]), pairs)
    plan = plan_sites(task, demand, room, task.gap).shares
    first = starts_of(np.bincount(plan.pair, minlength=pairs))
    ratio = plan.rate / demand[plan.pair] * (1 + 1e-9)
    placements = []
    for placement, member, own in zip(empty, members, groups.split(hashes), strict=True):
        _hash(placement.flows, placement.choice, own, member, first, ratio)
        placements.append(_of_own_pairs(placement, member, plan))
    return placements


def _of_own_pairs(placement: Placement, member: Ints, shares: Rates) -> Placement:
    """Choices that number all shares, as choices among those of this class's pairs."""
    is_own = np.isin(shares.pair, member)
    placement.choice[:] = np.append(np.cumsum(is_own) - 1, WAITING).astype(np.int32)[placement.choice]
    own = np.flatnonzero(is_own)
    return placement.with_paths(np.searchsorted(member, shares.pair[own]), shares.paths.take(own))


@inner_kernel
def _hash(flows: Flows, choice: Ints, hashes: Ints, member: Ints, first: Ints, ratio: Floats) -> None:
    for pair in range(len(member)):
        for flow in range(flows.first[pair], flows.first[pair + 1]):
            point = hashes[flow] / 2.0**32
            for share in range(first[member[pair]], first[member[pair] + 1]):
                point -= ratio[share]
                if point < 0:
                    choice[flow] = share
                    break
