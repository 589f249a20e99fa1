"""`wanplan lab endpoints`."""

import os
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count

import polars as pl

from wanplan.api.lab.result import Check, LabResult, all_passed
from wanplan.dataplane.labs.captures import Capture
from wanplan.dataplane.labs.hosts import Host, Lab, lack_for_lab
from wanplan.dataplane.labs.management import Management, lack_of_extras
from wanplan.dataplane.labs.overlay import CABLES, FAR, INSTANCES, Overlay, addresses
from wanplan.dataplane.labs.streams import Stream, Streams
from wanplan.dataplane.segments.attachments import attachments
from wanplan.dataplane.segments.compiling import lack_for_ebpf
from wanplan.dataplane.segments.host import key_of
from wanplan.model.errors import WanplanError
from wanplan.model.run import Progress, Run

NETWORK = pl.DataFrame(
    [("ab", "a", "b", 100, 5, 1), ("bc", "b", "c", 100, 5, 1), ("ac", "a", "c", 10, 1, 9)],
    ["link", "source", "target", "capacity", "latency", "cost"],
    orient="row",
)
TOOLS = {"ethtool": "ethtool"}
OPTIONS = "--policy", "1=latency", "--policy", "2=cost", "--heavy-rate", "1"
_LIGHT, _HEAVY, _STREAM_BYTES, _DATAGRAM_BYTES, _DATAGRAMS = 2.0, 12.0, 2_000_000, 9000, 10


def endpoints(*, progress: Callable[[Progress], None] | None = None) -> LabResult:
    """Two instances of one host send to one site, each on its planned path, through a real controller.

    Their measured traffic changes the plan, and a link fails. It needs Linux, root, clang and libbpf.
    """
    if lack := lack_for_lab(TOOLS) or lack_for_ebpf("This lab") or lack_of_extras(serve="fastapi"):
        raise WanplanError(lack)
    with Run(1, progress=progress) as run, Lab() as lab:
        with run.stage("build"):
            show = EndpointShow(lab)
        with run.stage("solve"):
            show.play()
    return LabResult("endpoints", show.checks, show.facts, run.seconds | show.seconds, lab.stalls.repeats)


class EndpointShow:
    def __init__(self, lab: Lab) -> None:
        self._lab, self.net, self._ports = lab, Overlay(lab), count(9000)
        # The kernel then cuts large packets up after our program, so captures show them as a wire would.
        self.net.near.run("ethtool", "-K", "ra", "tx-udp_tnl-segmentation", "off")
        self.checks, self.facts, self.seconds = list[Check](), dict[str, str](), dict[str, float]()
        self.management = Management(lab, *OPTIONS)
        self.management.ask(lambda client: client.set_network(NETWORK))
        self.net.start_routers(self.management)
        self.agent = self.management.start(self.net.near, "agent", *self.net.agent_arguments())
        self.streams: dict[str, Streams] = {}
        for name in INSTANCES:
            self.send(name, _LIGHT)
        hosts = self.net.near, *self.net.routers.values()
        self.management.wait(
            "the eBPF programs",
            lambda: all(each.call(lambda: len(list(attachments()))) >= 3 for each in hosts),
        )

    def play(self) -> None:
        self.expect("no plan yet", {"game": "", "bulk": ""})
        self.plan_for(game=_LIGHT, bulk=_LIGHT)
        self.expect("planned", {"game": "ac", "bulk": "ab|bc"})
        self._transfer()
        self.plan_for(game=_HEAVY, bulk=_LIGHT)
        self.expect("game outgrows ac", {"game": "ab|bc", "bulk": "ab|bc"})
        self.plan_for(game=_LIGHT, bulk=_LIGHT)
        mark = self.streams["bulk"].mark()
        self.net.routers["c"].ip("link set rb down")
        self.management.wait("the backup", lambda: self.paths()["bulk"] == "ac")
        self.seconds["outage"] = self.streams["bulk"].outage_since(mark)
        self.expect("bc fails", {"game": "ac", "bulk": "ac"})
        self.facts["Failure"] = f"bulk resumed on its backup after {self.seconds['outage']:.2f} s"

    def send(self, name: str, rate: float) -> None:
        if name in self.streams:
            self.streams[name].stop()
        stream = Stream(addresses(INSTANCES[name])[0], addresses(FAR)[0], rate)
        self.streams[name] = Streams(
            self._lab, self.net.instances[name], self.net.far, [stream], next(self._ports)
        )

    def plan_for(self, **rates: float) -> None:
        """Sends at these rates, until a plan from the agent's reports of them is at the agent."""

        def is_planned() -> bool:
            time.sleep(0.6)
            self.management.ask(lambda client: client.run())
            flows = self.management.ask(lambda client: client.flows(client.plans()[0].id))
            seen = dict(flows["source", "rate"].rows()) if len(flows) else {}
            self.facts["Reported"] = ", ".join(
                f"{name} {rate:.1f} Mbit/s" for name, rate in sorted(seen.items())
            )
            return all(0.9 * rate < seen.get(name, 0) < 1.3 * rate for name, rate in rates.items())

        for name, rate in rates.items():
            self.send(name, rate)
        self.management.wait("the agent's reports", is_planned)
        self.management.wait(
            "the agent's check-in", lambda: self.management.ask(lambda client: client.status().agents_current)
        )

    def paths(self) -> dict[str, str]:
        """The links on which each instance's packets are captured with a segment header."""
        with ExitStack() as cleanup:
            captures = {
                each: cleanup.enter_context(Capture(self.net.routers[each[1]], f"r{each[0]}"))
                for each in CABLES
            }
            time.sleep(0.3)
            senders = {
                cable: {each.source for each in own.packets() if each.hops} for cable, own in captures.items()
            }
        return {
            name: "|".join(each for each in CABLES if addresses(number)[0] in senders[each])
            for name, number in INSTANCES.items()
        }

    def expect(self, stage: str, planned: dict[str, str]) -> None:
        def measure() -> list[Check]:
            marks, seen = {name: each.mark() for name, each in self.streams.items()}, self.paths()
            checks = []
            for name, path in planned.items():
                (lost,) = self.streams[name].lost_since(marks[name])
                measured, passed = (
                    f"{seen[name] or 'normal routing'}, {lost} lost",
                    seen[name] == path and not lost,
                )
                checks.append(_check(stage, f"{name}'s path", path or "normal routing", measured, passed))
            return checks

        self.checks += self._lab.stalls.measured(measure, all_passed)

    def _transfer(self) -> None:
        for each in self.streams.values():
            each.stop()
        time.sleep(0.1)
        before = self._counted()
        with Capture(self.net.routers["a"], "near") as capture:
            for name, host in self.net.instances.items():
                for family, address in zip((socket.AF_INET, socket.AF_INET6), addresses(FAR), strict=True):
                    ends = host, self.net.far, family, (address, next(self._ports))
                    for what, carry in (("TCP", _streamed), ("fragmented UDP", _fragmented)):
                        is_intact = carry(*ends)
                        label = f"{name}'s {what}, IPv{4 if family == socket.AF_INET else 6}"
                        state = "intact" if is_intact else "damaged"
                        self.checks.append(_check("planned", label, "intact", state, is_intact))
            time.sleep(0.1)
            captured, counted = Counter[str](), self._counted() - before
            for seen in capture.packets():
                captured[seen.source] += seen.size if seen.hops else 0
        for name, number in INSTANCES.items():
            wire, own = sum(captured[each] for each in addresses(number)), counted[key_of(name)]
            figures, is_near = (f"{wire:,} captured", f"{own:,} counted"), abs(own - wire) <= wire / 100
            self.checks.append(_check("planned", f"{name}'s bytes", *figures, is_near))

    def _counted(self) -> Counter[bytes]:
        maps = self.net.near.call(
            lambda: next(each[3] for each in attachments() if each[2] == "wanplan_host")
        )
        return Counter(
            {key[:8]: int.from_bytes(value[:8], sys.byteorder) for key, value in maps["totals"].items()}
        )


def _check(stage: str, what: str, expected: str, measured: str, passed: bool) -> Check:
    return {"stage": stage, "what": what, "expected": expected, "measured": measured, "passed": passed}


def _streamed(sender: Host, receiver: Host, family: int, address: tuple[str, int]) -> bool:
    data = os.urandom(_STREAM_BYTES)
    with suppress(OSError), receiver.call(lambda: socket.create_server(address, family=family)) as server:
        server.settimeout(10)
        with sender.call(lambda: socket.create_connection(address, 10)) as own, server.accept()[0] as other:
            other.settimeout(10)
            with ThreadPoolExecutor(1) as thread, other.makefile("rb") as file:
                thread.submit(own.sendall, data)
                return file.read(len(data)) == data
    return False


def _fragmented(sender: Host, receiver: Host, family: int, address: tuple[str, int]) -> bool:
    own, other = (host.call(lambda: socket.socket(family, socket.SOCK_DGRAM)) for host in (sender, receiver))
    with suppress(OSError), own, other:
        other.bind(address)
        other.settimeout(5)
        datagrams = (os.urandom(_DATAGRAM_BYTES) for _ in range(_DATAGRAMS))
        return all(own.sendto(each, address) and other.recv(1 << 16) == each for each in datagrams)
    return False
