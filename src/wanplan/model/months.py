"""Calendar months in a time zone."""

import math
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from wanplan.model.errors import InputError


class Month(NamedTuple):
    label: str
    start: float
    end: float
    """Both in seconds since 1970."""

    def slots(self, length: float) -> int:
        return math.ceil((self.end - self.start) / length)


def zone_of(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"There is no time zone {name!r}. Give one such as UTC or Europe/Berlin.") from None


def month_of(seconds: float, zone: ZoneInfo) -> Month:
    day = datetime.fromtimestamp(seconds, zone)
    if not 1 < day.year < 9999:
        raise InputError(f"The year {day.year} is out of range. Check the times.")
    start, end = (
        datetime(day.year + month // 12, month % 12 + 1, 1, tzinfo=zone).timestamp()
        for month in (day.month - 1, day.month)
    )
    return Month(f"{day.year}-{day.month:02}", start, end)
