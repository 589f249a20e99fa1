"""A few flows, placed by a MILP. Where each takes much of a link, rounding can miss the packing that fits."""

import numpy as np

from wanplan.endpoints.last_pass import filled
from wanplan.endpoints.placement import WAITING, Placement
from wanplan.endpoints.sites import Task
from wanplan.model.arrays import Floats
from wanplan.model.paths import end_to_end
from wanplan.tunneling.editing import distinct_paths, including

_MOST_CHOICES, _MOST_NODES = 600, 200
_LENGTH_COST = 1e-6


def exactly_placed(task: Task, start: Placement, room: Floats, best: Placement, seen: Placement) -> Placement:
    """The better of `best` and the MILP's answer, which takes the paths of `best` and `seen` as well."""
    flows, waiting = start.flows, np.flatnonzero(start.choice == WAITING)
    if len(waiting) > _MOST_CHOICES or task.run.must_stop:
        return best
    tunnels, new = task.routes.tunnels, slice(len(start.pair), None)
    pair = np.append(best.pair[new], seen.pair[new])
    paths = end_to_end([each.paths.take(np.arange(len(each.pair))[new]) for each in (best, seen)])
    distinct = np.unique(distinct_paths(pair, paths))
    tunnels, _ = including(tunnels, pair[distinct], paths.take(distinct))
    path, first = tunnels.paths_of(np.searchsorted(flows.first, waiting, "right") - 1)
    if not 0 < len(path) <= _MOST_CHOICES:
        return best

    from scipy import sparse  # large runs should not wait for these to load

    from wanplan.flow.highs import LinearProgram, minimize

    flow, options = np.repeat(np.arange(len(waiting)), np.diff(first)), tunnels.paths.take(path)
    rate, spare = flows.rate[waiting[flow]], np.maximum(room - start.load(len(room)), 0)
    share = np.repeat(rate, np.diff(options.start)) / task.capacity[options.arcs]
    crossing = sparse.csc_array((share, options.arcs.astype(np.int32), options.start), (len(room), len(path)))
    serving = sparse.csc_array(
        (np.ones(len(path)), flow, np.arange(len(path) + 1)), (len(waiting), len(path))
    )
    length = options.total(task.routes.length)
    cost = -rate / (rate.mean() or 1.0) * (1 - _LENGTH_COST * length / length.max())
    high = np.append(spare / np.maximum(task.capacity, 1e-300), np.ones(len(waiting)))
    matrix, fits = sparse.vstack([crossing, serving], "csc"), np.where(rate <= options.least(spare), 1.0, 0.0)
    program = LinearProgram(cost, fits, matrix, np.full(len(high), -np.inf), high, np.ones(len(path), bool))
    chosen = np.flatnonzero(minimize(program, task.run, most_nodes=_MOST_NODES).values > 0.5)

    trial = start.copy().with_paths(tunnels.pair[path[chosen]], options.take(chosen))
    trial.choice[waiting[flow[chosen]]] = len(start.pair) + np.arange(len(chosen))
    spare = spare - options.take(chosen).load(rate[chosen], len(room))
    if (spare < -1e-8 * task.capacity).any():
        return best
    trial = filled(trial, task.routes, np.maximum(spare, 0))
    return trial if trial.carried() > best.carried() * (1 + 1e-12) else best
