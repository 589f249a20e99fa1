"""Small cases, and their availability by trying every set of failures. Shares no code with the package."""

import itertools
import math
from collections import defaultdict

import numpy as np
import polars as pl

from tests.oracle import graph_of, links_of, walk

LINKS = ("link", "source", "target", "capacity", "failure_probability")

FIGURE_1 = links_of(
    ("12", "DC1", "DC2", 10_000, 0.04),
    ("24", "DC2", "DC4", 10_000, 0.000001),
    ("13", "DC1", "DC3", 10_000, 0.001),
    ("34", "DC3", "DC4", 10_000, 0.000001),
    columns=LINKS,
)


def parallel(*odds, capacity=10):
    return links_of(*((f"l{at}", "a", "b", capacity, each) for at, each in enumerate(odds)), columns=LINKS)


def requests_of(*rows, more=()):
    """Each is source, target, rate and availability, and then the columns in `more`."""
    columns = ["request", "source", "target", "rate", "availability", *more]
    rows = [(f"r{at}", *row) for at, row in enumerate(rows)]
    return pl.DataFrame(rows, columns, orient="row", infer_schema_length=None)


def random_market(seed, count, *, legs=1, timed=False):
    """A ring of five with three chords."""
    random = np.random.default_rng(seed)
    ends = [(at, (at + 1) % 5) for at in range(5)] + [random.choice(5, 2, replace=False) for _ in range(3)]
    rows = [
        (f"l{at}", f"n{u}", f"n{v}", 100, 10 ** random.uniform(-3.5, -1.7)) for at, (u, v) in enumerate(ends)
    ]
    asked = []
    for at in range(count):
        target, start = random.choice([0.9, 0.98, 0.99, 0.999, 0.9999]), int(random.integers(20))
        terms = (
            target,
            random.choice([0.1, 1.0]),
            *((start, start + int(random.integers(1, 12))) if timed else ()),
        )
        for _ in range(random.integers(legs) + 1):
            (u, v), rate = random.choice(5, 2, replace=False), float(random.integers(5, 70))
            asked.append((f"r{at}", f"n{u}", f"n{v}", rate, rate * random.uniform(0.5, 2), *terms))
    columns = [
        "request",
        "source",
        "target",
        "rate",
        "price",
        "availability",
        "refund",
        *["start", "end"] * timed,
    ]
    return links_of(*rows, columns=LINKS), pl.DataFrame(asked, columns, orient="row")


def true_availability(events, asked, held):
    """`events` lists the links that fail together, with their odds. The others are one request's rows."""
    needs, total = asked.group_by("source", "target").agg(pl.sum("rate")).rows(), 0.0
    tunnels = [
        (*ends, rate, set(text.split("|")))
        for *ends, rate, text in held.select("source", "target", "rate", "links").rows()
    ]
    for state in itertools.product((False, True), repeat=len(events)):
        down = {link for occurs, (links, _) in zip(state, events, strict=True) if occurs for link in links}
        left = defaultdict(float)
        for source, target, rate, links in tunnels:
            left[source, target] += rate * down.isdisjoint(links)
        if all(left[source, target] >= rate * (1 - 1e-6) for source, target, rate in needs):
            total += math.prod(
                odds if occurs else 1 - odds for occurs, (_, odds) in zip(state, events, strict=True)
            )
    return total


def events_of(links):
    return [([link], odds) for link, odds in links.select("link", "failure_probability").rows()]


def check_room(links, requests, held):
    graph = graph_of(links)
    spans = {row["request"]: (row.get("start", 0), row.get("end", 1)) for row in requests.to_dicts()}
    load = defaultdict(float)
    for name, source, target, rate, text in held.select(
        "request", "source", "target", "rate", "links"
    ).rows():
        arcs = walk(graph, source, text)
        assert arcs[-1][1] == target
        for arc, time in itertools.product(arcs, range(*spans[name])):
            load[arc, time] += rate
    assert all(rate <= graph.edges[arc]["capacity"] * (1 + 1e-6) for (arc, _), rate in load.items())


def checked(links, requests, result, *, is_promised=True):
    check_room(links, requests, result.reservations)
    for row in result.decisions.to_dicts():
        own = result.reservations.filter(request=row["request"])
        if row["admitted"]:
            true = true_availability(events_of(links), requests.filter(request=row["request"]), own)
            assert abs(true - row["availability"]) < 1e-12
            assert not is_promised or true >= row["target"] - 1e-12
        else:
            assert own.is_empty() and row["reason"].startswith(row["cause"])
    return result
