"""A connection to ospfd that is made again whenever it is lost."""

import logging
import math
import threading
import time
from collections.abc import Callable
from ipaddress import IPv4Address

from wanplan.api.checks import check_number
from wanplan.dataplane.ospf.client import LostError, OspfClient
from wanplan.model.errors import InputError
from wanplan.model.units import parse_duration

_log = logging.getLogger("wanplan")
_RETRY, _WAIT_TO_SAY = 0.5, 10


def client_for(host: str, port: int, area: int | str, opaque_type: int) -> OspfClient:
    check_number("port", port, 1, 65_535, whole=True)
    try:
        dotted = str(IPv4Address(int(area) if str(area).isdecimal() else area))
    except ValueError:
        raise InputError(f"The area cannot be {area!r}. Give one such as 0 or 0.0.0.1.") from None
    return OspfClient(host, port, dotted, opaque_type)


def keep_running(
    connect: Callable[[], OspfClient],
    work: Callable[[OspfClient, Callable[[], bool]], None],
    duration: float | str | None,
    stop: threading.Event | None,
) -> None:
    """`work` goes on while what it is given says so. If ospfd is not there at the start, that is an error."""
    end = time.monotonic() + (math.inf if duration is None else parse_duration(duration, "The duration"))
    stopped, was_reached, said = stop or threading.Event(), False, ""

    def goes_on() -> bool:
        return not stopped.is_set() and time.monotonic() < end

    while goes_on():
        try:
            with connect() as client:
                was_reached, said, began = True, "", time.monotonic()
                while goes_on() and not client.is_ready:
                    client.listen(_RETRY / 5)
                    if not said and time.monotonic() > began + _WAIT_TO_SAY:
                        _log.warning(
                            said := "ospfd waits. It needs 'capability opaque', and a neighbour in this area."
                        )
                work(client, goes_on)
        except LostError as error:
            if not was_reached:
                raise
            if not said:
                _log.warning(said := f"{error} Trying again.")
            stopped.wait(_RETRY)
