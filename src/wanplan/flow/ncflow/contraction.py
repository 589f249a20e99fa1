"""What NCFlow prepares before it sees demands: the clusters, and the pathlets inside them."""

from dataclasses import dataclass

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import Threads
from wanplan.model.paths import Paths, Tunnels
from wanplan.tunneling.graph import Graph, graph_between
from wanplan.tunneling.rules import Rule


@dataclass(frozen=True, eq=False)
class Contraction:
    graph: Graph
    cluster: Ints
    pathlets: Tunnels
    """For every two nodes of a cluster, and then one with no arcs, for going nowhere."""

    @staticmethod
    def of(graph: Graph, cluster: Ints, rule: Rule, length: Floats, threads: Threads) -> "Contraction":
        members, first = np.argsort(cluster, kind="stable"), starts_of(np.bincount(cluster))
        sizes = np.diff(first)[cluster]
        source = np.repeat(np.arange(len(cluster), dtype=np.int32), sizes)
        target = members[np.arange(len(source)) + (first[cluster] - starts_of(sizes)[:-1])[source]].astype(
            np.int32
        )
        source, target = source[source != target], target[source != target]
        inside = np.zeros(len(length), bool)
        inside[graph.out_arc] = (cluster[graph.tail] == cluster[graph.head])[graph.out_arc]
        within = graph_between(graph.tail, graph.head, len(cluster), inside)
        found = rule.finder(within, length, threads)(source, target, rule.count)
        paths = Paths(np.append(found.paths.start, found.paths.start[-1]), found.paths.arcs)
        ends = np.append(source, len(cluster)), np.append(target, 0)
        return Contraction(graph, cluster, Tunnels(*ends, np.append(found.first, len(paths)), paths))

    @property
    def count(self) -> int:
        return int(self.cluster.max()) + 1

    def pair_of(self, source: Ints, target: Ints) -> Ints:
        """The number among the pathlets' pairs of each two nodes of one cluster."""
        nodes, own = len(self.cluster), self.pathlets
        at = np.searchsorted(
            own.source.astype(np.int64) * nodes + own.target, source.astype(np.int64) * nodes + target
        )
        return np.where(source == target, len(own) - 1, at)

    def crossings(self, room: Floats) -> Ints:
        """For each two adjacent clusters, the arc from one to the other that has the most room."""
        arcs = self.graph.out_arc.astype(np.int64)
        tail, head = self.cluster[self.graph.tail[arcs]], self.cluster[self.graph.head[arcs]]
        between = np.flatnonzero((tail != head) & (room[arcs] > 0))
        between = between[np.argsort(-room[arcs[between]], kind="stable")]
        return arcs[
            between[np.unique((tail.astype(np.int64) * self.count + head)[between], return_index=True)[1]]
        ]

    def forwarding_entries(self, plain: Tunnels) -> dict[str, int]:
        """A switch needs an entry for each path that it forwards, and a rule for each traffic that it splits.

        With pathlets, a source has a rule for each target in its cluster and for each other cluster, and so
        has a node where traffic enters a cluster.
        """
        graph, cluster, nodes = self.graph, self.cluster, len(self.cluster)
        is_local = cluster[plain.source] == cluster[plain.target]
        aim = np.where(is_local, plain.target, nodes + cluster[plain.target])
        splitters = np.unique(plain.source.astype(np.int64) * 2 * nodes + aim) // (2 * nodes)
        ours = np.bincount(graph.tail[self.pathlets.paths.arcs], minlength=nodes) + np.bincount(
            splitters, minlength=nodes
        )
        crossing = graph.out_arc[(cluster[graph.tail] != cluster[graph.head])[graph.out_arc]]
        gates = np.unique(graph.head[crossing])
        ours[gates] += np.bincount(cluster)[cluster[gates]] + self.count - 2
        crossed = plain.paths.load(np.ones(len(plain.paths)), len(graph.tail))
        theirs = np.bincount(graph.tail, crossed, nodes) + np.bincount(plain.source, minlength=nodes)
        return {
            "pathlet_entries": int(ours.sum()),
            "tunnel_entries": int(theirs.sum()),
            "most_pathlet_entries": int(ours.max()),
            "most_tunnel_entries": int(theirs.max()),
        }
