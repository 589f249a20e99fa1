"""The C programs, compiled for this machine."""

import platform
import subprocess
import sysconfig
import zlib
from functools import cache
from pathlib import Path

from wanplan.dataplane.linux import lack, program
from wanplan.dataplane.segments.libbpf import library
from wanplan.model.errors import WanplanError

VXLAN_PORT, MOST_HOPS = 4789, 31
_HEADERS = {"bpf/bpf_helpers.h": "libbpf-dev", "linux/bpf.h": "linux-libc-dev"}


def lack_for_ebpf(who: str) -> str | None:
    folders = "/usr/include", "/usr/local/include"
    missing = [
        package
        for name, package in _HEADERS.items()
        if not any(Path(each, name).exists() for each in folders)
    ]
    try:
        library()
    except OSError:
        missing.append("libbpf1")
    return lack(who, {"clang": "clang", "ip": "iproute2"}, missing)


@cache
def compiled(name: str, **sizes: int) -> bytes:
    """`host` or `router`. `sizes` are its macros."""
    multiarch = sysconfig.get_config_var("MULTIARCH") or f"{platform.machine()}-linux-gnu"
    options = "-O2", "-g", "-Wall", "-target", "bpf", f"-I/usr/include/{multiarch}", "-o", "-", "-c"
    macros = (f"-D{macro.upper()}={size}" for macro, size in sizes.items())
    source = Path(__file__).with_name(f"{name}.c")
    done = subprocess.run([program("clang") or "clang", *macros, *options, source], capture_output=True)
    if done.returncode:
        reason = " ".join(done.stderr.decode(errors="replace").split())[:400]
        raise WanplanError(
            f"clang cannot compile {source.name}: {reason}. It needs clang 11 or later, with BPF."
        )
    return done.stdout


def label_of(link: str) -> bytes:
    """Hosts and routers work it out alike, so nobody has to hand labels out."""
    return zlib.crc32(link.encode()).to_bytes(4)
