"""The routes by which all of a prefix can be reached."""

import numpy as np

from wanplan.forest.attributes import NEXT_HOP, PEER
from wanplan.forest.matching import COVERING, SUBNETS, Found
from wanplan.forest.table import RouteTable
from wanplan.model.arrays import Bools, Ints
from wanplan.model.bits import top_ones
from wanplan.model.compiled import inner_kernel
from wanplan.model.prefixes import Prefixes


def covering_routes(table: RouteTable, queries: Prefixes) -> Found:
    """Those for each prefix or a shorter one. Longer ones count where those of one peer and next hop leave no
    hole in it, and then the first stands for them all."""
    inner = table.routes(queries, SUBNETS)
    inner = inner.take(inner.prefixes.length > queries.length[inner.query])
    peer, next_hop = (
        table.words.sources.rows[inner.source, PEER],
        table.words.sets.rows[inner.attributes, NEXT_HOP],
    )
    giver = peer.astype(np.int64) << 32 | next_hop
    order = np.lexsort((*inner.prefixes.sort_keys()[:3], giver, inner.query))
    inner, is_whole = inner.take(order), np.zeros(len(order), bool)
    _mark_whole(queries, inner.query, giver[order], inner.prefixes, is_whole)
    return Found.joined([table.routes(queries, COVERING), inner.take(is_whole)])


@inner_kernel
def _mark_whole(queries: Prefixes, query: Ints, giver: Ints, parts: Prefixes, is_whole: Bools) -> None:
    """`high` and `low` are the first address that no part has reached. After a hole, none begins there."""
    first = high = low = 0
    for row in range(len(query)):
        own = query[row]
        if row == 0 or own != query[row - 1] or giver[row] != giver[row - 1]:
            first, high, low = row, queries.high[own], queries.low[own]
        if parts.high[row] == high and parts.low[row] == low:
            high, low = _past(parts, row)
            is_whole[first] |= (high, low) == _past(queries, own)


@inner_kernel
def _past(prefixes: Prefixes, row: int) -> tuple[int, int]:
    low = (prefixes.low[row] | ~top_ones(prefixes.length[row] - 64)) + 1
    return (prefixes.high[row] | ~top_ones(prefixes.length[row])) + (low == 0), low
