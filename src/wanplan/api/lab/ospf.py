"""`wanplan lab ospf`."""

import math
import threading
import time
from collections.abc import Callable
from itertools import pairwise

import polars as pl

from wanplan.api.lab.result import Check, LabResult, all_passed
from wanplan.api.ospf.announce import announce
from wanplan.api.reroute import reroute
from wanplan.api.rerouting import Rerouting
from wanplan.api.top import top
from wanplan.api.top_flows import TopFlows
from wanplan.dataplane.labs.hosts import Lab, lack_for_lab, wait_until
from wanplan.dataplane.labs.ospf_network import TOOLS, Cable, OspfNetwork
from wanplan.dataplane.labs.streams import PACKET_BYTES, Stream, Streams
from wanplan.formats.networks import read_network
from wanplan.model.errors import WanplanError
from wanplan.model.flows import MBITS_A_BYTE
from wanplan.model.network import Network
from wanplan.model.run import Progress, Run

Arc = tuple[str, str]
_ABILENE = (
    "sea-snv sea-den snv-lax snv-den lax-hou den-ksc ksc-hou "
    "ksc-ind hou-atl ind-chi ind-atl chi-nyc atl-was was-nyc"
)
_INGRESS, _EGRESS, _CAPACITY = "den", "nyc", 10
_LARGE, _SMALL = (4.0, 3.0), (0.1,) * 4
_WATCH, _FRAME = 1.0, 1 + 14 / PACKET_BYTES


def ospf(*, progress: Callable[[Progress], None] | None = None) -> LabResult:
    """On Abilene's routers, detect the large flows, reroute one, fail a link of its path, and withdraw it.

    At each stage, link counters are held against the plan. It needs Linux, root and FRR.
    """
    if lack := lack_for_lab(TOOLS):
        raise WanplanError(lack)
    with Run(1, progress=progress) as run, Lab() as lab:
        with run.stage("build"):
            show = _Show(lab)
        with run.stage("solve"):
            show.play()
    return LabResult("ospf", show.checks, show.facts, run.seconds | show.seconds, lab.stalls.repeats)


class _Show:
    def __init__(self, lab: Lab) -> None:
        cables = [Cable(each[:3], each[4:]) for each in _ABILENE.split()]
        self._net = net = OspfNetwork(lab, cables, (_INGRESS, _EGRESS))
        self._names = {own: name for name, own in net.ids.items()}
        self._network = read_network(net.database(), default_capacity=_CAPACITY)
        streams = [
            Stream(f"{net.stems[_INGRESS]}0.{at}", f"{net.stems[_EGRESS]}0.2", rate)
            for at, rate in enumerate((*_LARGE, *_SMALL), 2)
        ]
        self._streams = Streams(lab, net.hosts[_INGRESS], net.hosts[_EGRESS], streams)
        self._stalls = lab.stalls
        self._plan: Rerouting | None = None
        self.checks, self.facts, self.seconds = list[Check](), dict[str, str](), dict[str, float]()
        self._planned(self._detected(0.3))  # compiles, so that the clock below does not count that
        stop = threading.Event()
        announcing = threading.Thread(
            target=net.routers[_INGRESS].call, args=(lambda: announce(lambda: self._plan, stop=stop),)
        )
        announcing.start()
        lab.cleanup.callback(announcing.join)
        lab.cleanup.callback(stop.set)

    def play(self) -> None:
        found = self._stalls.measured(lambda: self._detected(_WATCH), _is_as_sent)
        before = self._planned(found).links
        normal = self._loads(before, "ecmp_utilization")
        self._expect("plain OSPF", normal)

        mark, began = self._streams.mark(), time.monotonic()
        plan = self._planned(found)
        moved = plan.routes.filter("moved").row(0, named=True)
        path = _nodes_of(self._network, moved["links"], self._names)
        fresh = [arc for arc in pairwise(path) if not normal[arc]]
        start, self._plan = self._net.sent(fresh[-1][0])[fresh[-1][1]], plan
        wait_until(lambda: self._net.sent(fresh[-1][0])[fresh[-1][1]] > start + 5 * PACKET_BYTES, 10, 0.002)
        self.seconds["reroute"] = time.monotonic() - began
        time.sleep(0.3)
        lost = sum(self._streams.lost_since(mark))
        self._expect("rerouted", self._loads(plan.links, "utilization"))

        mark, (one, other) = self._streams.mark(), fresh[len(fresh) // 2]
        self._net.routers[one].ip(f"link set dev {other} down")
        time.sleep(1.5)
        self.seconds["outage"] = self._streams.outage_since(mark)
        self._expect(f"{one}-{other} fails", {(one, other): 0.0})

        self._plan = None
        wait_until(lambda: not any(map(self._net.rules, self._net.routers)))
        self._expect("withdrawn", normal)
        self.facts = {
            "Detected": ", ".join(
                f"{flow} at {rate:.1f} Mbit/s" for flow, rate in found.flows["flow", "rate"].rows()
            ),
            "Moved": f"{moved['flow']} to {'-'.join(path)}, by {moved['changes']} changed costs",
            "Rerouting": f"{self.seconds['reroute']:.2f} s from report to new path; {lost} packets lost",
            "Failure": f"delivery resumed after {self.seconds['outage']:.2f} s",
            "Rates": "in Mbit/s; a stage passes if every link is as planned and all packets arrive",
        }

    def _detected(self, seconds: float) -> TopFlows:
        net, port = self._net, self._net.hosts[_INGRESS].name
        sites = {f"{stem}0.0/16": net.ids[name] for name, stem in net.stems.items()}
        return net.routers[_INGRESS].call(
            lambda: top(interface=port, direction="in", duration=seconds, threshold=1, sites=sites)
        )

    def _planned(self, found: TopFlows) -> Rerouting:
        return reroute(self._network, found.flows, background=found.background)

    def _loads(self, links: pl.DataFrame, column: str) -> dict[Arc, float]:
        rows = links.select("source", "target", column).rows()
        return {(self._names[tail], self._names[head]): share * _CAPACITY for tail, head, share in rows}

    def _expect(self, stage: str, planned: dict[Arc, float]) -> None:
        self.checks += self._stalls.measured(lambda: self._compared(stage, planned), all_passed)

    def _compared(self, stage: str, planned: dict[Arc, float]) -> list[Check]:
        def counters() -> dict[Arc, int]:
            return {
                (name, far): count
                for name in self._net.routers
                for far, count in self._net.sent(name).items()
            }

        mark, began, before = self._streams.mark(), time.monotonic(), counters()
        time.sleep(_WATCH)
        unit = MBITS_A_BYTE / (time.monotonic() - began) / _FRAME
        rates = {arc: (count - before[arc]) * unit for arc, count in counters().items()}
        lost, checks = sum(self._streams.lost_since(mark)), []
        for arc, rate in sorted(rates.items()):
            is_right = abs(rate - planned.get(arc, rate)) < min(_LARGE) / 3 and not lost
            if (
                rate > min(_SMALL)
                or planned.get(arc)
                or (len(planned) == 1 and arc in planned)
                or not is_right
            ):
                row = {
                    "stage": stage,
                    "link": " -> ".join(arc),
                    "planned": planned.get(arc),
                    "measured": rate,
                }
                checks.append(row | {"lost": lost, "passed": is_right})
        return checks


def _is_as_sent(found: TopFlows) -> bool:
    return math.isclose(found.flows["rate"].sum(), sum(_LARGE), rel_tol=0.03)


def _nodes_of(network: Network, links: str, names: dict[str, str]) -> list[str]:
    own = [network.links.index(each) for each in links.split("|")]
    return [names[network.nodes[node]] for node in (network.source[own[0]], *network.target[own])]
