"""The one loader of flow records and captures."""

from collections.abc import Iterator

from wanplan.formats.files import CAPTURE_MARKS
from wanplan.formats.flows.batch import Batch
from wanplan.formats.flows.capture import read_capture
from wanplan.formats.flows.record_text import read_records
from wanplan.formats.packed import read_chunks
from wanplan.model.errors import InputError

_NFCAPD = b"\x0c\xa5"


def read_flows(name: str) -> Iterator[Batch]:
    """`-` is the standard input."""
    chunks = read_chunks("/dev/stdin" if name == "-" else name)
    first = next(chunks, b"")
    if first.startswith(_NFCAPD):
        raise InputError(
            f"{name} is in nfcapd's own format. Pipe it in: nfdump -r FILE -o csv | wanplan ... -"
        )
    if first.strip():
        yield from (read_capture if first.startswith(CAPTURE_MARKS) else read_records)(name, first, chunks)
