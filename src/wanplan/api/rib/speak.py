"""`wanplan rib speak`."""

import math
import os
import re
import threading
import time

import polars as pl

from wanplan.api.checks import check_number, warn
from wanplan.dataplane.bgp.exabgp import running_exabgp
from wanplan.dataplane.bgp.messages import Marking
from wanplan.dataplane.bgp.speaker import Speaker
from wanplan.formats.endpoint_flows import TableSource
from wanplan.formats.options import ReadOptions
from wanplan.formats.output import check_folder, input_files
from wanplan.formats.rib.routers import read_routers
from wanplan.formats.rib.speaker_folder import SPEAKER_FILES, SpeakerFolder
from wanplan.model.choices import MOST_OVERRIDES
from wanplan.model.errors import InputError
from wanplan.model.prefix_text import parse_prefixes
from wanplan.model.run import Run
from wanplan.model.units import parse_duration


def speak(
    routers: TableSource,
    folder: str | os.PathLike[str],
    *,
    local_pref: int = 300,
    community: str = "64512:100",
    max_overrides: int = MOST_OVERRIDES,
    hold_time: int = 30,
    router_id: str | None = None,
    duration: float | str | None = None,
    stop: threading.Event | None = None,
    read_options: ReadOptions | None = None,
) -> None:
    """Keep iBGP sessions with `routers` (`pop, address, as`) until `duration` passes or `stop` is set.

    Their routes are kept in `folder`. It announces nothing until `egress.step(rib=folder, inject=True)` asks.
    """
    check_number("local preference", local_pref, 0, (1 << 32) - 5, whole=True)
    check_number("cap on overrides", max_overrides, 0, 10**9, whole=True)
    check_number("hold time", hold_time, 3, 65_535, whole=True)
    halves = re.fullmatch(r"(\d{1,5}):(\d{1,5})", str(community))
    if not halves or int(halves[1]) > 65_534 or int(halves[2]) > 65_531:
        raise InputError(f"Cannot mark routes with the community {community!r}. Give one such as 64512:100.")
    if (
        router_id is not None
        and parse_prefixes(pl.Series([str(router_id)]), are_addresses=True).length[0] != 32
    ):
        raise InputError(f"The router id cannot be {router_id!r}. Give an IPv4 address.")
    seconds = math.inf if duration is None else parse_duration(duration, "The duration")
    listed, notes = read_routers(routers, read_options or ReadOptions())
    warn(notes)
    home, stop = SpeakerFolder(folder), stop or threading.Event()
    check_folder(home.path, SPEAKER_FILES, input_files(routers))
    speaker = Speaker(listed, home, Marking(local_pref, (int(halves[1]), int(halves[2]))), max_overrides)
    with home.claimed(), Run(1):
        speaker.prepare()
        try:
            with running_exabgp(listed, router_id, hold_time, home.log) as link:
                end = time.monotonic() + seconds
                while not stop.is_set() and time.monotonic() < end:
                    speaker.turn(link)
        finally:
            speaker.close()
