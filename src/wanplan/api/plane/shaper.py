"""`wanplan shaper`."""

import select
import socket
import threading
import time
from contextlib import suppress

from wanplan.api.checks import warn
from wanplan.api.plane.daemon import Lifetime, require_nothing_lacking
from wanplan.dataplane.linux import interface_index, lack, only_one
from wanplan.dataplane.reservations import notes
from wanplan.dataplane.reservations.shaping import MOST_PREFIXES, Shaping
from wanplan.formats.flows.sites import SiteSource, read_site_prefixes
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError

_SILENT_PERIODS = 6


def shaper(
    interface: str,
    *,
    sites: SiteSource,
    duration: float | str | None = None,
    stop: threading.Event | None = None,
    read_options: ReadOptions | None = None,
) -> None:
    """Hold this host to the rates that its site's broker gives it, and tell the broker its demand.

    `interface` leads to the broker's switch, and `sites` has each site's prefixes. It runs until `duration`
    passes or `stop` is set. The last rates then stay in force, until the next shaper or `detach`.
    """
    life = Lifetime(duration, stop)
    require_nothing_lacking(lack("The shaper", {"tc": "iproute2"}))
    interface_index(interface)
    if set(interface) & set("#\"'\\"):
        raise InputError(f"tc cannot take the name {interface!r} in a batch. Rename the interface.")
    prefixes = read_site_prefixes(sites, read_options or ReadOptions(), MOST_PREFIXES, warn)
    with only_one("shaper"), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((interface, notes.ETHERTYPE))
        shaping, due = Shaping(interface, prefixes), time.monotonic() + notes.PERIOD
        silent = 0
        while life.goes_on():
            with suppress(OSError):  # while the interface is down
                if select.select([wire], [], [], max(due - time.monotonic(), 0))[0]:
                    shaping.limit(limits := notes.figures_in(wire.recv(2048), "limit"))
                    silent = 0 if limits else silent
                if time.monotonic() >= due:
                    due, silent = time.monotonic() + notes.PERIOD, silent + 1
                    if silent == _SILENT_PERIODS:
                        warn([f"No broker gives rates on {interface}. Check that one runs, and has a plan."])
                    for frame in notes.frames("demand", shaping.demands()):
                        wire.send(frame)
