"""Random arrivals, and random failures with their repairs."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from wanplan.model.arrays import Floats
from wanplan.model.requests import Leg, Request
from wanplan.model.risks import Risks

_REFUNDS = (0.1, 0.25, 1.0)

History = dict[frozenset[int], Floats]
"""For each set of events, the times during which just these occur: a row of start and end for each."""


def random_requests(
    nodes: int,
    span: float,
    interval: float,
    holding: float,
    rates: tuple[float, float],
    targets: Sequence[float],
    random: np.random.Generator,
) -> list[Request]:
    """As in the paper: Poisson arrivals, exponential lives, and a price of 1 for each Mbit/s."""
    requests = []
    for number, start in enumerate(
        np.sort(random.uniform(0, span, random.poisson(span / interval))).tolist()
    ):
        source, target = random.choice(nodes, 2, replace=False).tolist()
        leg = Leg(source, target, float(f"{random.uniform(*rates):.3g}"))
        wanted, refund = float(random.choice(targets)), float(random.choice(_REFUNDS))
        end = start + random.exponential(holding)
        requests.append(Request(f"r{number}", (leg,), wanted, leg.rate, refund, start, end))
    return requests


def random_history(
    risks: Risks, begin: float, end: float, repair: float, random: np.random.Generator
) -> History:
    """Each event lasts `repair` seconds on average, and comes as often as its probability needs."""
    changes = [(end, -1)]
    for event, odds in enumerate(risks.odds.tolist()):
        time = begin
        mean_up = repair * (1 - odds) / odds
        is_down = random.random() < odds
        while time < end:
            until = time + random.exponential(repair if is_down else mean_up) if odds < 1 else end
            changes += [(time, event), (min(until, end), event)] if is_down else []
            time, is_down = until, not is_down
    spans: dict[frozenset[int], list[tuple[float, float]]] = defaultdict(list)
    state: frozenset[int] = frozenset()
    for time, event in sorted(changes):
        if time > begin:
            spans[state].append((begin, time))
        begin, state = time, state ^ {event}
    return {state: np.array(own) for state, own in spans.items()}
