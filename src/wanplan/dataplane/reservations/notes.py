"""What brokers tell their hosts and each other, in Ethernet frames through the switch.

So they need no addresses and no controller, and the port that a note comes in by says who sent it.
"""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

ETHERTYPE, FORMAT = 0x88B5, 1
PERIOD = 0.25
"""Between notes. Each says all that there is to say, so one that is lost does no harm."""
_HEADER = b"\xff" * 6 + bytes([2, 0, 0, 0, 0, 1]) + ETHERTYPE.to_bytes(2)
_LONGEST = 1200

Figures = dict[str, float | None]


def frames(kind: str, figures: Mapping[str, float | None]) -> Iterator[bytes]:
    """`demand` and `limit` have Mbit/s by site, with None for no bound. `down` has a time by link."""
    part: Figures = {}
    size = 0
    for name, figure in figures.items():
        if part and size + len(json.dumps([name, figure])) > _LONGEST:
            yield _frame(kind, part)
            part, size = {}, 0
        part[name], size = figure, size + len(json.dumps([name, figure]))
    if part:
        yield _frame(kind, part)


def figures_in(frame: bytes, kind: str) -> Figures:
    """Nothing, for a frame that is anything else."""
    try:
        note: Any = json.loads(frame[len(_HEADER) :].rstrip(b"\0"))
        figures = {name: None if each is None else float(each) for name, each in note[kind].items()}
        is_sound = all(each is None or 0 <= each < math.inf for each in figures.values())
        return figures if is_sound and note["format"] == FORMAT else {}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        return {}


def _frame(kind: str, figures: Figures) -> bytes:
    return _HEADER + json.dumps({"format": FORMAT, kind: figures}, separators=(",", ":")).encode()
