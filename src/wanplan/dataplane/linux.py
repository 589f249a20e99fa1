"""What the daemons on hosts and routers need of Linux."""

import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterable, Mapping

from wanplan.model.errors import InputError, WanplanError
from wanplan.report.text import some_of

_MORE_PATH = "/usr/sbin:/sbin:/usr/lib/frr:/usr/libexec/frr"


def program(name: str) -> str | None:
    return shutil.which(name, path=f"{os.environ.get('PATH', '')}:{_MORE_PATH}")


def lack(who: str, tools: Mapping[str, str], packages: Iterable[str] = ()) -> str | None:
    """What keeps `who` from running, if anything. `tools` maps programs to their Debian packages."""
    if sys.platform != "linux" or os.geteuid():
        return f"{who} needs Linux and root. Run it with sudo."
    missing = sorted({package for name, package in tools.items() if not program(name)}.union(packages))
    return f"{who} needs the packages {', '.join(missing)}. Install them, as with apt." if missing else None


def interface_index(name: str) -> int:
    try:
        return socket.if_nametoindex(name)
    except (OSError, ValueError):
        known = some_of((each for _, each in socket.if_nameindex()), 8)
        raise InputError(f"There is no interface {name!r}. Use one of {known}.") from None


def only_one(role: str) -> socket.socket:
    """A lock for this network namespace, which ends with its holder however that ends."""
    lock = socket.socket(socket.AF_UNIX)
    try:
        lock.bind(f"\0wanplan-{role}")
    except OSError:
        lock.close()
        raise InputError(f"A wanplan {role} is running here. Stop it first.") from None
    return lock


def iproute(tool: str, *options: str, lines: Iterable[str] = ()) -> str:
    """`ip` or `tc`, with `lines` as a batch."""
    given = "".join(f"{each}\n" for each in lines)
    command = [program(tool) or tool, *options, *["-batch", "-"] * bool(given)]
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    if done.returncode:
        raise WanplanError(f"{tool} failed: {' '.join(done.stderr.split())[-300:]}")
    return done.stdout
