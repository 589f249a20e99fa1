"""The E-Store-style baseline: the hottest shard of the busiest server goes to the idlest one."""

from itertools import product

import numpy as np

from wanplan.model.shards import NOWHERE, Balancing, Copies

_MOVES_A_COPY = 20


def greedily(problem: Balancing) -> Copies | None:
    """A shard moves whole where both servers stay on their side of the band, and else in part."""
    servers = _Servers(problem)
    for _ in range(_MOVES_A_COPY * (len(problem.held.shard) + problem.servers)):
        if not servers.step():
            break
    rows = [(shard, at, share) for at, own in enumerate(servers.held[:-1]) for shard, share in own.items()]
    if not rows or servers.held[NOWHERE]:
        return None
    found = Copies(*map(np.array, zip(*rows, strict=True))).tidied()
    return found if problem.is_met_by(found) else None


class _Servers:
    """What each holds. One more, `NOWHERE`, holds what has no place yet."""

    def __init__(self, problem: Balancing) -> None:
        self.problem, self.load, self.size = problem, problem.load, problem.size
        self.mean = problem.load[problem.held.shard] @ problem.held.share / problem.servers
        self.held: list[dict[int, float]] = [{} for _ in range(problem.servers + 1)]
        for shard, server, share in zip(*(each.tolist() for each in problem.held), strict=True):
            self.held[server][shard] = share
        self.loads = np.append(problem.loads(problem.held), 0.0)
        self.stored = np.append(problem.stored(problem.held), 0.0)

    def step(self) -> bool:
        """Whether something has moved. Room comes before balance."""
        idlest = np.argsort(self.loads[:-1], kind="stable").tolist()
        source = NOWHERE if self.held[NOWHERE] else int(self.stored[:-1].argmax())
        if source == NOWHERE or self.stored[source] > self.problem.memory * (1 + 1e-9):
            return self._hand_over(source, sorted(self.held[source], key=lambda at: -self.size[at]), idlest)
        if self.loads[idlest[-1]] <= self.problem.high and self.loads[idlest[0]] >= self.problem.low:
            return False
        return self._relieve(idlest[-1], [each for each in idlest if self.loads[each] < self.mean])

    def _relieve(self, source: int, targets: list[int]) -> bool:
        own = self.held[source]
        shard = max(own, key=lambda each: self.load[each] * own[each])
        target = next((each for each in targets if self._makes_room(each, shard)), None)
        if target is None:
            return False
        share, heat, busy, idle = own[shard], self.load[shard], self.loads[source], self.loads[target]
        if heat * share > min(busy - self.problem.low, self.problem.high - idle):
            share = min(share, (busy - self.mean) / heat, (self.mean - idle) / heat)
        self._move(shard, source, target, share)
        return True

    def _makes_room(self, server: int, shard: int) -> bool:
        """Its coldest data goes to the emptiest servers."""
        own = self.held[server]
        while not self._takes(server, shard):
            bulky = (each for each in own if self.size[each])
            coldest = sorted(bulky, key=lambda each: self.load[each] * own[each] / self.size[each])
            if not self._hand_over(server, coldest, np.argsort(self.stored[:-1], kind="stable").tolist()):
                return False
        return True

    def _hand_over(self, source: int, shards: list[int], targets: list[int]) -> bool:
        """The first shard that fits anywhere goes whole to the first target where it does."""
        for shard, target in product(shards, targets):
            if target != source and self._takes(target, shard):
                self._move(shard, source, target, self.held[source][shard])
                return True
        return False

    def _takes(self, server: int, shard: int) -> bool:
        return shard in self.held[server] or self.stored[server] + self.size[shard] <= self.problem.memory

    def _move(self, shard: int, source: int, target: int, share: float) -> None:
        self.stored[target] += self.size[shard] * (shard not in self.held[target])
        self.held[target][shard] = self.held[target].get(shard, 0.0) + share
        self.held[source][shard] -= share
        self.loads[[source, target]] += -self.load[shard] * share, self.load[shard] * share
        if self.held[source][shard] <= 0:
            self.stored[source] -= self.size[shard]
            del self.held[source][shard]
