"""A rate divided among hosts, and the tunnels that it takes."""

import math
from collections.abc import Mapping, Sequence

from wanplan.feed.reader import Allocation, Tunnel

_FLOOR = 0.02
"""Of an equal share. An idle host keeps that much, so that it can start and be seen to want more."""


def divided(rate: float, demands: Mapping[str, float | None]) -> dict[str, float]:
    """Max-min fair, with None for a demand that has no bound. What nobody wants is shared equally."""
    wanted = {
        host: math.inf if each is None else max(each, _FLOOR * rate / len(demands))
        for host, each in demands.items()
    }
    shares, left = {}, rate
    for done, host in enumerate(sorted(wanted, key=wanted.__getitem__)):
        shares[host] = min(wanted[host], left / (len(wanted) - done))
        left -= shares[host]
    return {host: share + left / len(shares) for host, share in shares.items()}


def tunnels_under(allocation: Allocation, failed: frozenset[str]) -> Sequence[Tunnel]:
    """The precomputed backup for these links. For several failures, any whose tunnels are all up."""
    if not failed:
        return allocation.tunnels
    meant = sorted((each for each in allocation.backups if failed <= each), key=len)
    alone = [allocation.backups[each] for each in meant if each == failed]
    choices = [
        *alone,
        allocation.tunnels,
        *(allocation.backups[each] for each in meant),
        *filter(None, allocation.backups.values()),
    ]
    left = [each for each in allocation.tunnels if failed.isdisjoint(each.links)]
    return next((some for some in choices if all(failed.isdisjoint(each.links) for each in some)), left)
