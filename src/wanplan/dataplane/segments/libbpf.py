"""libbpf through ctypes: programs, their maps, and TC."""

import ctypes as c
import os
import struct
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from wanplan.model.errors import WanplanError

INGRESS, EGRESS = 1, 2
PRIORITY = 222
"""Of all our filters. They let a packet go on to any others."""
_PER_CPU, _REPLACE, _MOST_MAPS = 6, 1, 64


class _Hook(c.Structure):
    _fields_ = (("size", c.c_size_t), ("interface", c.c_int), ("direction", c.c_int), ("parent", c.c_uint32))


class _Filter(c.Structure):
    _fields_ = (
        ("size", c.c_size_t),
        ("program", c.c_int),
        *((each, c.c_uint32) for each in ("flags", "id", "handle", "priority")),
    )


class _TestRun(c.Structure):
    _fields_ = (
        ("size", c.c_size_t),
        ("packet", c.c_char_p),
        ("output", c.c_void_p),
        *((each, c.c_uint32) for each in ("packet_size", "output_size")),
        ("context", c.c_char_p),
        ("context_out", c.c_void_p),
        *((each, c.c_uint32) for each in ("context_size", "context_out_size")),
        *((each, c.c_int) for each in ("verdict", "repeat")),
        *((each, c.c_uint32) for each in ("nanoseconds", "flags", "cpu", "batch_size")),
    )


@cache
def library() -> Any:
    """Raises `OSError` where it is not installed."""
    found = c.CDLL("libbpf.so.1", use_errno=True)
    for name in ("object__open_mem", "object__find_program_by_name", "object__next_map"):
        getattr(found, f"bpf_{name}").restype = c.c_void_p
    found.bpf_map__name.restype = c.c_char_p
    found.libbpf_set_print(None)
    return found


class Map:
    """Keys and values are bytes. It owns its descriptor."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, info = descriptor, _info(descriptor, 40)
        kind, _, self._key_size, size, most = struct.unpack_from("5I", info)
        self.name, self.shape = info[24:].rstrip(b"\0").decode(), (kind, self._key_size, size, most)
        self._value_size = size * (library().libbpf_num_possible_cpus() if kind == _PER_CPU else 1)

    def __del__(self) -> None:
        os.close(self.descriptor)

    def get(self, key: bytes) -> bytes | None:
        value = c.create_string_buffer(self._value_size)
        return None if library().bpf_map_lookup_elem(self.descriptor, key, value) else value.raw

    def put(self, key: bytes, value: bytes) -> bool:
        """False where the map is full."""
        assert len(key) == self._key_size
        return not library().bpf_map_update_elem(
            self.descriptor, key, value.ljust(self._value_size, b"\0"), c.c_uint64(0)
        )

    def delete(self, key: bytes) -> None:
        library().bpf_map_delete_elem(self.descriptor, key)

    def items(self) -> Iterator[tuple[bytes, bytes]]:
        keys: dict[bytes, None] = {}
        key, last = c.create_string_buffer(self._key_size), None
        for _ in range(2 * self.shape[3]):  # a walk starts over where its key is deleted meanwhile
            if library().bpf_map_get_next_key(self.descriptor, last, key):
                break
            keys[last := key.raw] = None
        return ((each, value) for each in keys if (value := self.get(each)) is not None)

    def become(self, wanted: Mapping[bytes, bytes]) -> int:
        """Changes only what differs, each entry in one step. Returns how many found no room."""
        held = dict(self.items())
        for key in held.keys() - wanted.keys():
            self.delete(key)
        padded = ((key, value.ljust(self._value_size, b"\0")) for key, value in wanted.items())
        return sum(not self.put(key, value) for key, value in padded if held.get(key) != value)


class Programs:
    """One compiled file in the kernel. Maps of the same name and shape among `earlier` are taken over."""

    def __init__(self, code: bytes, earlier: Mapping[str, Map]) -> None:
        bpf = library()
        self._object = c.c_void_p(bpf.bpf_object__open_mem(code, c.c_size_t(len(code)), None))
        own, at = {}, c.c_void_p()
        while at := c.c_void_p(bpf.bpf_object__next_map(self._object, at)):
            own[name := bpf.bpf_map__name(at).decode()] = at
            shape = tuple(
                getattr(bpf, f"bpf_map__{each}")(at)
                for each in ("type", "key_size", "value_size", "max_entries")
            )
            if name in earlier and earlier[name].shape == shape:
                _checked(bpf.bpf_map__reuse_fd(at, earlier[name].descriptor), "take over a map")
        _checked(bpf.bpf_object__load(self._object), "load the eBPF programs")
        self.maps = {name: Map(os.dup(bpf.bpf_map__fd(each))) for name, each in own.items()}

    def __del__(self) -> None:
        """What is attached stays, with its maps."""
        library().bpf_object__close(self._object)

    def attach(self, program: str, interface: int, direction: int) -> None:
        """In one step, in place of any earlier one of ours."""
        hook, own = _hook(interface, direction), _filter(self._descriptor(program), _REPLACE)
        library().bpf_tc_hook_create(c.byref(hook))  # which fails where it exists
        _checked(library().bpf_tc_attach(c.byref(hook), c.byref(own)), "attach to TC")

    def test_run(
        self, program: str, packet: bytes, context: bytes = b"", repeat: int = 1
    ) -> tuple[int, bytes, int]:
        """The verdict, the packet afterwards, and the nanoseconds of a run. `context` is a `__sk_buff`."""
        output = c.create_string_buffer(len(packet) + 256)
        run = _TestRun(
            c.sizeof(_TestRun), packet, c.addressof(output), len(packet), len(output), context or None
        )
        run.context_size, run.repeat = len(context), repeat
        _checked(
            library().bpf_prog_test_run_opts(self._descriptor(program), c.byref(run)), "run a test packet"
        )
        return run.verdict, output.raw[: run.output_size], run.nanoseconds

    def _descriptor(self, program: str) -> int:
        found = c.c_void_p(library().bpf_object__find_program_by_name(self._object, program.encode()))
        return int(library().bpf_program__fd(found))


def attached(interface: int, direction: int) -> tuple[str, dict[str, Map]] | None:
    """The name and the maps of our program there, if there is one."""
    bpf, own = library(), _filter()
    if bpf.bpf_tc_query(c.byref(_hook(interface, direction)), c.byref(own)):
        return None
    descriptor, ids = (
        _checked(bpf.bpf_prog_get_fd_by_id(own.id), "open a program"),
        (c.c_uint32 * _MOST_MAPS)(),
    )
    try:
        info = _info(descriptor, 80, struct.pack("52xIQ", _MOST_MAPS, c.addressof(ids)))
    finally:
        os.close(descriptor)
    if not (name := info[64:].rstrip(b"\0").decode(errors="replace")).startswith("wanplan_"):
        return None
    maps = (Map(_checked(bpf.bpf_map_get_fd_by_id(each), "open a map")) for each in ids if each)
    return name, {each.name: each for each in maps}


def detach(interface: int, direction: int) -> None:
    library().bpf_tc_detach(c.byref(_hook(interface, direction)), c.byref(_filter()))


def _hook(interface: int, direction: int) -> _Hook:
    return _Hook(c.sizeof(_Hook), interface, direction)


def _filter(program: int = 0, flags: int = 0) -> _Filter:
    return _Filter(c.sizeof(_Filter), program, flags, 0, 1, PRIORITY)


def _info(descriptor: int, size: int, asked: bytes = b"") -> bytes:
    info = c.create_string_buffer(asked, size)
    _checked(
        library().bpf_obj_get_info_by_fd(descriptor, info, c.byref(c.c_uint32(size))),
        "inspect an eBPF object",
    )
    return info.raw


def _checked(result: int, doing: str) -> int:
    if result < 0:
        raise WanplanError(
            f"Cannot {doing}: {os.strerror(-result)}. "
            "It needs Linux 5.10 or later with BPF_SYSCALL, NET_CLS_BPF, "
            "NET_SCH_INGRESS and cgroups, and in a container SYS_ADMIN and NET_ADMIN."
        )
    return result
