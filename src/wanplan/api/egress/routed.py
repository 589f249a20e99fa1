"""`egress step --rib`: flows held to a routing table, and their decisions as overrides."""

import time
import uuid
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from wanplan.api.rib.commands import RibSource, table_of
from wanplan.formats.egress_flows import SlotTable
from wanplan.formats.files import is_folder
from wanplan.formats.options import ReadOptions
from wanplan.formats.rib.speaker_folder import SpeakerFolder, Status, Wanted
from wanplan.formats.tables.prefixes import read_prefixes
from wanplan.formats.tables.table import Table
from wanplan.model.arrays import Bools, Ints
from wanplan.model.compiled import Threads
from wanplan.model.egress_flows import NO_PEER, EgressFlows
from wanplan.model.errors import InputError, WanplanError
from wanplan.model.overrides import difference, is_within
from wanplan.peering.controller import Edge
from wanplan.peering.coverage import PeerRoutes
from wanplan.peering.scheduling import Schedule
from wanplan.peering.steering import Steering, distinct_prefixes
from wanplan.report.egress_slot import Sent
from wanplan.report.text import counted, rate_text, some_of

_SLOTS_VALID, _ANSWER_SECONDS = 3, 60


@dataclass(eq=False)
class Routed:
    """One slot's way through the table, in the order of these methods."""

    source: RibSource
    most: int
    by_class: bool
    inject: bool
    notes: list[str]
    cleanup: ExitStack

    def __post_init__(self) -> None:
        self._speaker = SpeakerFolder(str(self.source)) if is_folder(self.source) else None
        is_served = self._speaker is not None and self._speaker.is_served()
        if self.inject and not is_served:
            raise InputError(
                "--inject needs a speaker. Start 'wanplan rib speak', and give its folder as --rib."
            )
        if self._speaker and not is_served:
            self.notes.append(f"No speaker is running on {self._speaker.path}, so its table may be stale.")
        self._status = self._speaker.read_status() if self._speaker and is_served else Status()

    def read(
        self, table: SlotTable, edge: Edge, failed_ports: Bools, options: ReadOptions, threads: Threads
    ) -> tuple[SlotTable, Ints]:
        """The flows with their routes and their default peers, and the table of `Destinations.has_route`."""
        assert table.prefixes is not None
        cells = Table(table.origin, table.prefixes.to_frame("prefix"), table.place)
        prefixes, number = distinct_prefixes(read_prefixes(cells, "prefix"))
        held = table_of(self.source, options)
        self.cleanup.enter_context(held._lock)
        routes = PeerRoutes(held._routes, edge.peers, failed_ports)
        if (is_silent := routes.silent_peers()).all():
            raise InputError(
                f"The routing table has no route of any peer of {edge.peers.origin}. "
                "Give the peers a column address, with their BGP addresses or next hops."
            )
        if is_silent.any():
            silent = some_of(np.array(edge.peers.names)[is_silent].tolist())
            self.notes.append(
                f"The routing table has no route of {silent}. If that is wrong, check their address."
            )
        flows, pops = table.flows, edge.network.nodes
        has_route, best = routes.coverage(prefixes, 0, threads)
        default = flows.default
        is_usable = (default >= 0) & (has_route[number, default >> 6] >> (default & 63) & 1 > 0)
        if not is_usable.all():
            asked, place = np.unique(number[~is_usable], return_inverse=True)
            best, default = routes.coverage(prefixes.take(asked), len(pops), threads).best, default.copy()
            default[~is_usable] = best[place, flows.pop[~is_usable]]
        flows = flows._replace(routes=number, default=default)
        local = np.where(edge.peers.pop[default] == flows.pop, default, NO_PEER)
        self._steering = Steering(routes, pops, prefixes, flows._replace(default=local), self.by_class)
        return table._replace(flows=flows), has_route

    def movable(self, flows: EgressFlows, is_small: Bools) -> tuple[EgressFlows, Bools]:
        """The flows to schedule, and which of them stay on their default peer."""
        may_move, is_held = self._steering.movable(is_small, self.most)
        if is_held.any():
            self.notes.append(
                f"The cap of {self.most:,} overrides a PoP keeps {counted(int(is_held.sum()), 'flow')} with "
                f"{rate_text(flows.rate[is_held].sum())} on their default peers. --max-overrides raises it."
            )
        joined, self._leader = self._steering.joined(may_move, self._status.standing)
        return joined._replace(probes=flows.probes), ~may_move

    def parted(self, made: Schedule) -> Schedule:
        """With each flow where its group went."""
        assert made.choices is not None
        choices = made.choices._replace(
            peer=made.choices.peer[self._leader], way=made.choices.way[self._leader]
        )
        wanted = self._steering.overrides(choices.peer)
        self._overrides = wanted.filter(is_within(self.most))
        if excess := len(wanted) - len(self._overrides):
            self.notes.append(
                f"Flows that must leave their default peers need {counted(excess, 'override')} past the cap, "
                "so the routers will not follow all of this plan. Raise --max-overrides."
            )
        if count := self._overrides["next_hop"].null_count():
            self.notes.append(
                f"No next hop is known for {counted(count, 'override')}. Give the peers an address."
            )
        return replace(made, choices=choices)

    def sent(self, slot_length: float) -> Sent:
        """Only with `inject` does anything leave."""
        held = 0
        if self.inject and self._speaker:
            held, notes = inject(self._speaker, wanted_for(self._overrides, slot_length))
            self.notes += notes
        return Sent(self._overrides, difference(self._status.standing, self._overrides), held, self.inject)


def wanted_for(overrides: pl.DataFrame, slot_length: float) -> Wanted:
    return Wanted(uuid.uuid4().hex, time.time() + _SLOTS_VALID * slot_length, overrides)


def inject(speaker: SpeakerFolder, wanted: Wanted) -> tuple[int, list[str]]:
    """How many overrides the speaker holds back, and warnings."""
    speaker.write(wanted)
    held = _answer(speaker, wanted).held
    counts = held.group_by("reason", maintain_order=True).agg(pl.len()).rows()
    return len(held), [
        f"The speaker holds back {counted(count, 'override')}: {why}." for why, count in counts
    ]


def _answer(speaker: SpeakerFolder, wanted: Wanted) -> Status:
    end = time.monotonic() + _ANSWER_SECONDS
    while (status := speaker.read_status()).request != wanted.request:
        if time.monotonic() > end or not speaker.is_served():
            raise WanplanError(
                f"The speaker on {speaker.path} did not take the overrides. Check it, and do the slot again."
            )
        time.sleep(0.05)
    return status
