"""`wanplan lab bgp`."""

import os
import signal
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import polars as pl

from wanplan.api.egress.slot_result import SlotDecision
from wanplan.api.egress.step import step
from wanplan.api.lab.result import LabResult
from wanplan.api.rib.commands import load
from wanplan.dataplane.labs.hosts import Lab, lack_for_lab, program_of, wait_until
from wanplan.dataplane.labs.peering_edge import ANNOUNCED, PEER_AS, PEERS, TOOLS, PeeringEdge
from wanplan.formats.rib.speaker_folder import SpeakerFolder
from wanplan.model.errors import WanplanError
from wanplan.model.run import Progress, Run

_MOVED, _PACKETS = "198.51.100.0/24", 100
_SHARED, _SPECIFIC, _DEAR_ONLY, _V6 = _ADDRESSES = (
    "198.51.100.1",
    "198.51.100.129",
    "203.0.113.1",
    "2001:db8:100::1",
)
_NETWORK = pl.DataFrame({"source": "edge", "target": "core", "capacity": 1000})
_FLOWS = pl.DataFrame(
    {"pop": "edge", "prefix": [_MOVED, "2001:db8:100::/48", "203.0.113.0/24"], "rate": [200, 100, 10]}
)
_MONTH = datetime(2026, 4, 1, tzinfo=UTC)


def bgp(*, progress: Callable[[Progress], None] | None = None) -> LabResult:
    """On an FRR edge router with two peers, move prefixes to the cheaper one and count the packets at each.

    Then that peer withdraws a route, and last the speaker is killed. It needs Linux, root, FRR and ExaBGP.
    """
    if lack := lack_for_lab(TOOLS):
        raise WanplanError(lack)
    checks: list[dict[str, Any]] = []

    def expect(stage: str, *by_cheap: str) -> None:
        for address in _ADDRESSES:
            peer = "cheap" if address in by_cheap else "dear"
            seconds = wait_until(lambda: edge.arrivals(address, 1)[peer])  # noqa: B023
            counts = edge.arrivals(address, _PACKETS)
            checks.append(
                {"stage": stage, "address": address, "planned": peer}
                | {f"at_{name}": counts[name] for name in PEER_AS}
                | {"waited": seconds, "passed": counts == {peer: _PACKETS}}
            )
        run.report()

    with Run(1, progress=progress) as run, Lab() as lab:
        with run.stage("build"):
            edge = PeeringEdge(lab)
            speaker = edge.start_speaker()
            wait_for_routes(edge)
            learnt = load(edge.folder).summary
        with run.stage("solve"):
            expect("plain BGP")
            decided = decide(edge, inject=True)
            expect("overrides injected", _SHARED, _SPECIFIC, _V6)
            edge.set_route("cheap", _MOVED, is_announced=False)
            expect("cheap withdraws the /24", _V6)
            edge.set_route("cheap", _MOVED, is_announced=True)
            expect("cheap announces it again", _SHARED, _SPECIFIC, _V6)
            os.kill(program_of(speaker), signal.SIGKILL)
            expect("speaker killed")
    assert decided.overrides is not None
    facts = {
        "Learnt": "{routes} routes for {prefixes} prefixes, from the edge router".format_map(learnt),
        "Overrides": ", ".join(
            f"{prefix} to {peer}" for prefix, peer in decided.overrides.select("prefix", "peer").rows()
        ),
        "Packets": f"{_PACKETS} to each address at each stage",
    }
    return LabResult("bgp", checks, facts, run.seconds)


def wait_for_routes(edge: PeeringEdge) -> None:
    """Until the speaker has all that the peers announce."""
    folder, routes = SpeakerFolder(edge.folder), sum(map(len, ANNOUNCED.values()))
    if (
        wait_until(lambda: folder.table.exists() and load(edge.folder).summary["routes"] == routes, 180)
        is None
    ):
        raise WanplanError(
            f"The lab's speaker did not learn the router's routes. {edge.speaker_log()[-300:]}"
        )


def decide(edge: PeeringEdge, flows: pl.DataFrame = _FLOWS, **options: Any) -> SlotDecision:
    """The first slot of a month, after two days of the same traffic."""
    times = [_MONTH - timedelta(hours=each) for each in range(48, 0, -1)]
    history = pl.DataFrame({"time": times, "pop": "edge", "rate": 1.1 * float(flows["rate"].sum())})
    return step(
        _NETWORK,
        PEERS,
        flows,
        state=edge.folder.with_name("state"),
        time=_MONTH,
        history=history,
        rib=edge.folder,
        **options,
    )
