"""ExaBGP as a child process: its configuration, and lines to and from it."""

import base64
import getpass
import ipaddress
import os
import queue
import shlex
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from wanplan.formats.rib.routers import Router
from wanplan.model.errors import InputError, WanplanError

_SETTINGS = {
    "tcp.bind": "",  # it only connects, and listens nowhere
    "api.cli": "false",
    "api.ack": "false",
    "api.respawn": "false",
    "api.terminate": "true",
    "daemon.drop": "false",
    "log.level": "WARNING",
}
_NEIGHBOR = """
neighbor {address} {{
    router-id {router_id}; local-address {local}; local-as {local_as}; peer-as {local_as};
    connect {port}; hold-time {hold_time}; group-updates true; {password}
    family {{ ipv4 unicast; ipv6 unicast; }}
    capability {{ add-path send/receive; graceful-restart disable; }}
    api {{ processes [ wanplan ]; neighbor-changes; negotiated; receive {{ parsed; update; }} }}
}}
"""
_START_SECONDS, _MOST_WAITING = 30, 50_000


class Link:
    def __init__(self, connection: socket.socket, log: Path) -> None:
        self._connection, self._log = connection, log
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        """Always, or ExaBGP could block on writing to us while we block on writing to it."""
        with suppress(OSError), self._connection.makefile("rb") as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(b"")

    def receive(self, seconds: float) -> list[bytes]:
        """The lines that come within this time."""
        time.sleep(0 if self._lines.qsize() >= _MOST_WAITING else seconds)
        lines = [self._lines.get() for _ in range(min(self._lines.qsize(), _MOST_WAITING))]
        if b"" in lines[-1:]:
            raise _ended(self._log)
        return lines

    def send(self, commands: Iterable[str]) -> None:
        """Even none shows that we are alive."""
        try:
            self._connection.sendall("".join(f"{each}\n" for each in (*commands, "")).encode())
        except OSError:
            raise _ended(self._log) from None


@contextmanager
def running_exabgp(routers: list[Router], router_id: str | None, hold_time: int, log: Path) -> Iterator[Link]:
    if find_spec("exabgp") is None:
        raise WanplanError(
            "This needs ExaBGP. Install wanplan with its extra: pip install '.[bgp]' in a clone."
        )
    with TemporaryDirectory() as scratch, socket.socket(socket.AF_UNIX) as server, ExitStack() as cleanup:
        server.bind(path := f"{scratch}/api")
        server.listen()
        server.settimeout(0.2)
        relay = [sys.executable, "-I", str(Path(__file__).with_name("relay.py")), path, str(hold_time)]
        Path(scratch, "relay").write_text(f"exec {shlex.join(relay)}\n")
        process = f'process wanplan {{ run /bin/sh "{scratch}/relay"; encoder json; }}\n'
        Path(scratch, "conf").write_text(
            process + "".join(_neighbor(each, router_id, hold_time) for each in routers)
        )
        settings = {
            f"exabgp.{name}": each for name, each in (_SETTINGS | {"daemon.user": getpass.getuser()}).items()
        }
        with log.open("wb") as output:
            child = subprocess.Popen(
                [sys.executable, "-m", "exabgp", "server", f"{scratch}/conf"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd="/",
                env={name: each for name, each in os.environ.items() if not name.lower().startswith("exabgp")}
                | settings,
                start_new_session=True,  # Ctrl-C is for us, and we end it
            )
        cleanup.callback(_end, child)
        for _ in range(5 * _START_SECONDS):
            with suppress(TimeoutError):
                connection = cleanup.enter_context(server.accept()[0])
                cleanup.callback(_end, child)  # while it can still tell the routers why
                break
            if child.poll() is not None:
                raise _ended(log)
        else:
            raise _ended(log)
        shutil.rmtree(scratch)  # it holds passwords
        yield Link(connection, log)


def _neighbor(router: Router, router_id: str | None, hold_time: int) -> str:
    """Only numbers, checked addresses and base64 go into it."""
    local = router.local_address or _address_towards(router)
    secret = base64.b64encode((router.password or "").encode()).decode()
    return _NEIGHBOR.format_map(
        router._asdict()
        | {
            "local": local,
            "router_id": router_id
            or ipaddress.IPv4Address(int(ipaddress.ip_address(local)) % (1 << 32) or 1),
            "hold_time": hold_time,
            "password": f"md5-base64 true; md5-password {secret};" if secret else "",
        }
    )


def _address_towards(router: Router) -> str:
    """Connecting a datagram socket sends nothing."""
    try:
        with socket.socket(
            socket.AF_INET6 if ":" in router.address else socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:
            probe.connect((router.address, router.port))
            return str(probe.getsockname()[0])
    except OSError as error:
        raise InputError(
            f"Cannot reach the router {router.address}: {error.strerror}. Add a route, or its local_address."
        ) from None


def _end(child: subprocess.Popen[bytes]) -> None:
    child.terminate()
    try:
        child.wait(5)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def _ended(log: Path) -> WanplanError:
    return WanplanError(
        f"ExaBGP has ended, so the routers are back on plain BGP. See {log}, and start again."
    )
