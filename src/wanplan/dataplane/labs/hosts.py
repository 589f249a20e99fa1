"""Hosts as network namespaces that have no name, so that they vanish with this process however it ends."""

import ctypes
import gc
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self, TypeVar

from wanplan.dataplane.labs.interrupts import heed_ctrl_c, postponing_ctrl_c
from wanplan.dataplane.labs.stalls import Stalls
from wanplan.dataplane.linux import lack, program
from wanplan.model.errors import WanplanError

Result = TypeVar("Result")
LARGE_BUFFER = 33
"""SO_RCVBUFFORCE, which lets root go past the machine's limit for one socket."""
_NEW_NETWORK = 0x40000000
_LIFETIME = 900
_TOOLS = {"ip": "iproute2", "nsenter": "util-linux", "setpriv": "util-linux", "timeout": "coreutils"}


def lack_for_lab(tools: dict[str, str]) -> str | None:
    """What keeps a lab from running, if anything. `tools` maps programs to their packages."""
    return lack("This lab", _TOOLS | tools)


def _in_a_thread(enter: Callable[[ctypes.CDLL], int], work: Callable[[], Result]) -> Result:
    """A namespace belongs to a thread, so one of its own keeps the caller where it is."""

    def both() -> Result:
        if enter(ctypes.CDLL(None, use_errno=True)):
            raise WanplanError(
                f"Cannot make or enter a network namespace: {os.strerror(ctypes.get_errno())}. "
                "A container needs SYS_ADMIN and NET_ADMIN."
            )
        return work()

    heed_ctrl_c()
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(both).result()


class Host:
    def __init__(self, name: str, folder: Path, cleanup: ExitStack) -> None:
        self.name, self.folder, self._cleanup = name, folder, cleanup
        self._space = _in_a_thread(
            lambda libc: libc.unshare(_NEW_NETWORK), lambda: os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        )
        cleanup.callback(os.close, self._space)
        self.path = f"/proc/{os.getpid()}/fd/{self._space}"
        folder.mkdir()
        self.ip("link set lo up")

    def call(self, work: Callable[[], Result]) -> Result:
        """Sockets that it opens stay on this host."""
        return _in_a_thread(lambda libc: libc.setns(self._space, _NEW_NETWORK), work)

    def run(self, *command: object, given: str = "") -> str:
        heed_ctrl_c()
        done = subprocess.run(self._here(command), input=given, capture_output=True, text=True, timeout=60)
        if done.returncode:
            raise WanplanError(
                f"{command[0]} failed on the lab's {self.name}: {(done.stderr or done.stdout).strip()[-300:]}"
            )
        return done.stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", given="\n".join(commands))

    def set(self, settings: dict[str, object]) -> None:
        """Its own kernel settings under `net`."""
        self.call(
            lambda: [Path("/proc/sys/net", name).write_text(str(each)) for name, each in settings.items()]
        )

    def start(self, label: str, *command: object, **environment: object) -> subprocess.Popen[bytes]:
        """Under a watchdog that ends it with the calling thread, or after a quarter of an hour."""
        watched = (
            "setpriv",
            "--pdeathsig",
            "TERM",
            "timeout",
            "--foreground",
            "--kill-after",
            5,
            _LIFETIME,
            program(str(command[0])),
            *command[1:],
        )
        with (self.folder / f"{label}.log").open("ab") as log:
            child = subprocess.Popen(
                self._here(watched),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                env=os.environ | {name: str(each) for name, each in environment.items()},
            )
        self._cleanup.callback(_end, child)
        return child

    def _here(self, command: Iterable[object]) -> list[str]:
        first, *rest = map(str, command)
        return [program("nsenter") or "", f"--net={self.path}", program(first) or first, *rest]


def _end(watchdog: subprocess.Popen[bytes]) -> None:
    """One that has only just started can end without its program, so the rest of its group goes too."""
    if watchdog.poll() is None:
        os.kill(watchdog.pid, signal.SIGTERM)
        os.waitid(os.P_PID, watchdog.pid, os.WEXITED | os.WNOWAIT)  # until it is reaped, its id is not reused
        os.killpg(watchdog.pid, signal.SIGKILL)
        watchdog.wait()


class Lab:
    """A context that ends all that was started in it."""

    def __enter__(self) -> Self:
        self.cleanup = ExitStack()
        self.cleanup.enter_context(postponing_ctrl_c())
        self.folder = Path(self.cleanup.enter_context(TemporaryDirectory(prefix="wanplan-lab-")))
        self.folder.chmod(0o711)  # daemons give up root
        # A full garbage collection stops the senders for up to a second, which spoils a measured rate.
        self.cleanup.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(*gc.get_threshold()[:2], 1 << 30)
        self.stalls = Stalls(self.cleanup)
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    def host(self, name: str) -> Host:
        host = Host(name, self.folder / name, self.cleanup)
        host.set(
            {
                "ipv4/conf/all/rp_filter": 0,
                "ipv4/conf/default/rp_filter": 0,
                "ipv6/conf/default/accept_dad": 0,
            }
        )
        return host

    @staticmethod
    def join(one: Host, own: Iterable[str], other: Host, others: Iterable[str]) -> None:
        """By a cable with these addresses. Each end is named after the far host."""
        one.ip(f"link add name {other.name} type veth peer name {one.name} netns {other.path}")
        for host, far, addresses in ((one, other, own), (other, one, others)):
            host.ip(
                *(f"address add {each} dev {far.name}" for each in addresses), f"link set dev {far.name} up"
            )


def program_of(watchdog: subprocess.Popen[bytes]) -> int:
    """The process id of what `Host.start` started."""
    children = (each for each in Path("/proc").glob("[0-9]*") if _parent_of(each) == watchdog.pid)
    return int(next(children).name)


def _parent_of(process: Path) -> int | None:
    try:
        return int((process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return None


def wait_until(holds: Callable[[], object], seconds: float = 30, step: float = 0.05) -> float | None:
    """How long that took, or None if it did not come."""
    began = time.monotonic()
    while not holds():
        heed_ctrl_c()
        if time.monotonic() > began + seconds:
            return None
        time.sleep(step)
    return time.monotonic() - began


def pause(seconds: float) -> None:
    """A sleep that heeds Ctrl-C."""
    wait_until(lambda: False, seconds)
