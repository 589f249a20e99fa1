"""Moving traffic over the backbone to the PoPs that have room for it to leave."""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import inner_kernel, kernel
from wanplan.model.network import Network

DUST = 1e-7
"""Mbit/s. Less than this is rounding error."""


class Backbone(NamedTuple):
    tail: Ints
    head: Ints
    delay: Floats
    """Positive."""
    room: Floats

    @staticmethod
    def of(network: Network) -> "Backbone":
        arcs, room = network.arcs, np.maximum(network.capacity - network.background, 0)
        delay = np.maximum(np.nan_to_num(network.latency), 1e-3)[arcs.link]
        return Backbone(arcs.tail, arcs.head, delay, room[arcs.link] * (arcs.tail != arcs.head))


@kernel
def send(backbone: Backbone, load: Floats, waiting: Floats, exit_room: Floats) -> float:
    """Let as much of each PoP's waiting traffic leave as can, by the least delay. Changes all three arrays.

    Successive shortest paths, so traffic that was sent before may change its way.
    """
    distance, way, sent = np.empty(len(waiting)), np.empty(len(waiting), np.int64), 0.0
    for pop in range(len(waiting)):
        amount = max(min(waiting[pop], exit_room[pop]), 0.0)
        waiting[pop], exit_room[pop], sent = waiting[pop] - amount, exit_room[pop] - amount, sent + amount
    while True:
        last = _nearest_exit(backbone, load, waiting, exit_room, distance, way)
        if last < 0:
            return sent
        amount, pop = exit_room[last], last
        while way[pop]:
            arc = abs(way[pop]) - 1
            room = backbone.room[arc] - load[arc] if way[pop] > 0 else load[arc]
            amount = min(amount, room)
            pop = backbone.tail[arc] if way[pop] > 0 else backbone.head[arc]
        amount = min(amount, waiting[pop])
        waiting[pop], exit_room[last], sent, pop = (
            waiting[pop] - amount,
            exit_room[last] - amount,
            sent + amount,
            last,
        )
        while way[pop]:
            arc = abs(way[pop]) - 1
            load[arc] += amount if way[pop] > 0 else -amount
            pop = backbone.tail[arc] if way[pop] > 0 else backbone.head[arc]


@inner_kernel
def _nearest_exit(
    backbone: Backbone, load: Floats, waiting: Floats, exit_room: Floats, distance: Floats, way: Ints
) -> int:
    """Bellman and Ford. `way` gets the arc into each PoP, counted from 1, and negative where it is undone."""
    is_changed, has_room = False, False
    for pop in range(len(waiting)):
        distance[pop], way[pop] = 0.0 if waiting[pop] > DUST else np.inf, 0
        is_changed, has_room = is_changed or waiting[pop] > DUST, has_room or exit_room[pop] > DUST
    while is_changed and has_room:
        is_changed = False
        for arc in range(len(load)):
            tail, head, delay = backbone.tail[arc], backbone.head[arc], backbone.delay[arc]
            if distance[tail] + delay < distance[head] - 1e-7 and backbone.room[arc] - load[arc] > DUST:
                distance[head], way[head], is_changed = distance[tail] + delay, arc + 1, True
            elif distance[head] - delay < distance[tail] - 1e-7 and load[arc] > DUST:
                distance[tail], way[tail], is_changed = distance[head] - delay, -arc - 1, True
    nearest = -1
    for pop in range(len(waiting)):
        if exit_room[pop] > DUST and distance[pop] < (np.inf if nearest < 0 else distance[nearest]):
            nearest = pop
    return nearest
