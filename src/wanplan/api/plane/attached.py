"""`wanplan counters` and `wanplan detach`."""

from contextlib import ExitStack, suppress
from typing import Any

from wanplan.dataplane.linux import lack, only_one
from wanplan.dataplane.reservations.shaping import unshape_all
from wanplan.dataplane.segments.attachments import attachments, counts_of, detach_all
from wanplan.dataplane.segments.host import flows_in
from wanplan.dataplane.segments.libbpf import library
from wanplan.model.errors import WanplanError


def counters() -> dict[str, Any]:
    """Packets by outcome under `host` and `router`, and the host's `flows`, from the eBPF programs here.

    A flow's `bytes` are those of its frames on the uplink. Idle flows are dropped from the list.
    """
    found: dict[str, Any] = {"host": None, "router": None, "flows": []}
    for _, _, name, maps in attachments() if _has_ebpf("wanplan counters") else ():
        if name == "wanplan_host":
            found |= {"host": counts_of(name, maps["counters"]), "flows": flows_in(maps["flows"])}
        elif name == "wanplan_route":
            found["router"] = counts_of(name, maps["counters"])
    return found


def detach() -> list[str]:
    """Take off all that `agent`, `router` and `shaper` have left in this network namespace.

    Returns the interfaces that had something. It refuses while one of them runs.
    """
    has_ebpf = _has_ebpf("wanplan detach")
    with ExitStack() as locks:
        for role in ("agent", "router", "shaper"):
            locks.enter_context(only_one(role))
        return sorted({*(detach_all() if has_ebpf else ()), *unshape_all()})


def _has_ebpf(who: str) -> bool:
    if lacking := lack(who, {"tc": "iproute2"}):
        raise WanplanError(lacking)
    with suppress(OSError):
        return library() is not None
    return False
