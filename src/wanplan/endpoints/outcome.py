"""The classes' placements as one list of tunnels, with each row's tunnel or the reason that it has none."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from wanplan.endpoints.groups import Flows
from wanplan.endpoints.placement import PAST_LIMITS, Placement
from wanplan.endpoints.planner import Brief, Served
from wanplan.endpoints.routes import Routes
from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import inner_kernel
from wanplan.model.paths import Paths, end_to_end
from wanplan.tunneling.editing import distinct_paths


class Reason(IntEnum):
    """Why a flow has no tunnel. Negative, to stand in a tunnel's place."""

    NO_ROOM = -1
    TOO_LARGE = -2
    PAST_LIMITS = -3
    NO_PATH = -4
    SAME_SITE = -5


@dataclass(frozen=True, eq=False)
class Outcome:
    """The tunnels in use, sorted by source and target."""

    source: Ints
    target: Ints
    paths: Paths
    of_row: Ints
    """A tunnel's number, or a `Reason`."""


def outcome_of(brief: Brief, classes: list[Served]) -> Outcome:
    own, nodes = [each.placement for each in classes], len(brief.network.nodes)
    used = [np.flatnonzero(each.counts()) for each in own]
    paths = end_to_end([each.paths.take(some) for each, some in zip(own, used, strict=True)])
    keys = [each.flows.source.astype(np.int64) * nodes + each.flows.target for each in own]
    key = np.concatenate([key[each.pair[some]] for key, each, some in zip(keys, own, used, strict=True)])
    pair = np.unique(key, return_inverse=True)[1]
    same = distinct_paths(pair, paths)
    kept = np.unique(same)
    kept = kept[np.argsort(pair[kept], kind="stable")]
    number = np.zeros(len(same), np.int32)
    number[kept] = np.arange(len(kept))

    per_class, numbers = [], np.split(number[same], np.cumsum([len(some) for some in used])[:-1])
    for placement, routes, some, tunnel in zip(own, brief.routes, used, numbers, strict=True):
        of_path, out = np.zeros(len(placement.pair), np.int32), np.empty_like(placement.choice)
        of_path[some] = tunnel
        _name(placement.flows, placement.choice, of_path, *_reasons(placement, routes, brief), out)
        per_class.append(out)
    source, target = (end.astype(np.int32) for end in np.divmod(key[kept], nodes))
    of_row = brief.groups.joined(per_class, Reason.SAME_SITE, brief.run.threads)
    return Outcome(source, target, paths.take(kept), of_row)


def _reasons(placement: Placement, routes: Routes, brief: Brief) -> tuple[Ints, Floats]:
    """Per pair: why its flows would have no tunnel, and the rate past which one is too large."""
    flows, tunnels, room = placement.flows, routes.tunnels, brief.room
    reason = np.where(np.diff(tunnels.first) > 0, Reason.NO_ROOM, Reason.PAST_LIMITS)
    widest = np.zeros(len(tunnels))
    np.maximum.at(widest, tunnels.pair, tunnels.paths.least(room))
    if routes.any_path and len(tunnels):
        largest = np.maximum.reduceat(flows.rate, flows.first[:-1])
        _widen(
            widest, np.flatnonzero((largest > widest) & (reason == Reason.NO_ROOM)), largest, routes, brief
        )
    return np.where(routes.is_connected, reason, Reason.NO_PATH), widest


def _widen(widest: Floats, pairs: Ints, largest: Floats, routes: Routes, brief: Brief) -> None:
    """Look for ever wider paths, until each pair's largest flow fits or there is none."""
    room, tunnels = brief.room, routes.tunnels
    while len(pairs):
        narrowest = widest[pairs].min()
        graph = routes.graph_over(room > narrowest)
        own = pairs[widest[pairs] == narrowest]
        found = routes.best(graph, tunnels.source[own], tunnels.target[own], brief.run.threads)
        widest[own[found.pair]] = found.paths.least(room)
        pairs = pairs[(widest[pairs] > narrowest) & (largest[pairs] > widest[pairs])]


@inner_kernel
def _name(flows: Flows, choice: Ints, of_path: Ints, reason: Ints, widest: Floats, out: Ints) -> None:
    for pair in range(len(reason)):
        for flow in range(np.uint64(flows.first[pair]), np.uint64(flows.first[pair + 1])):
            if choice[flow] >= 0:
                out[flow] = of_path[choice[flow]]
            elif choice[flow] == PAST_LIMITS:
                out[flow] = Reason.PAST_LIMITS.value
            elif reason[pair] == Reason.NO_ROOM.value and flows.rate[flow] > widest[pair]:
                out[flow] = Reason.TOO_LARGE.value
            else:
                out[flow] = reason[pair]
