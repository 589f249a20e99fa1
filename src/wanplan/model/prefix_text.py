"""Prefixes and addresses from and to text, millions at a time, by the rules of Python's `ipaddress`."""

import numpy as np
import polars as pl

from wanplan.model.arrays import Ints
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.prefixes import Prefixes
from wanplan.model.texts import LINE_FEED, Texts, column_of

MALFORMED = -1
_DOT, _SLASH, _ZERO, _COLON, _LOWER_A = b"./0:a"
_LONGEST = 44


def parse_prefixes(cells: pl.Series, *, are_addresses: bool = False) -> Prefixes:
    """Host bits are kept. What is no prefix gets the length `MALFORMED`."""
    found = Prefixes.empty(len(cells))
    _parse(Texts.of(cells), are_addresses, found)
    return found


def spell_prefixes(prefixes: Prefixes, *, are_addresses: bool = False) -> pl.Series:
    """As RFC 5952 has it. A negative length gives a null."""
    return column_of(_spell(prefixes, are_addresses))


@kernel
def _parse(texts: Texts, are_addresses: bool, found: Prefixes) -> None:
    data, groups = texts.data, np.zeros(9, np.int64)
    for row in range(len(found.length)):
        begin, end = texts.start[row], texts.start[row + 1]
        slash, is_v6 = end, False
        for at in range(begin, end):
            is_v6 |= data[at] == _COLON
            slash = at if data[at] == _SLASH else slash
        most = 128 if is_v6 else 32
        length = (
            most if slash == end else MALFORMED if are_addresses else _decimal(data, slash + 1, end, most)
        )
        if is_v6:
            length = length if _v6_groups(data, begin, slash, groups) else MALFORMED
            found.high[row] = groups[0] << 48 | groups[1] << 32 | groups[2] << 16 | groups[3]
            found.low[row] = groups[4] << 48 | groups[5] << 32 | groups[6] << 16 | groups[7]
        else:
            address = _v4(data, begin, slash)
            length, found.high[row] = length if address >= 0 else MALFORMED, address << 32
        found.length[row], found.is_v6[row] = length, is_v6


@inner_kernel
def _decimal(data: Ints, begin: int, end: int, most: int) -> int:
    number = as_int(0)
    for at in range(begin, end):
        if not 0 <= data[at] - _ZERO <= 9 or number > most:
            return MALFORMED
        number = number * 10 + data[at] - _ZERO
    return number if begin < end and number <= most else MALFORMED


@inner_kernel
def _v4(data: Ints, begin: int, end: int) -> int:
    """Leading zeros are refused, since some programs read them as octal."""
    address, parts = as_int(0), 0
    for at in range(begin, end + 1):
        if at == end or data[at] == _DOT:
            part = _decimal(data, begin, at, 255)
            if part < 0 or (at - begin > 1 and data[begin] == _ZERO):
                return MALFORMED
            address, parts, begin = address << 8 | part, parts + 1, at + 1
    return address if parts == 4 else MALFORMED


@inner_kernel
def _v6_groups(data: Ints, at: int, end: int, groups: Ints) -> bool:
    count, gap = 0, -1
    if at + 1 < end and data[at] == data[at + 1] == _COLON:
        at, gap = at + 2, 0
    while at < end and count < 8:
        begin, group = at, as_int(0)
        while at < end and data[at] != _COLON and data[at] != _DOT:
            digit, letter = data[at] - _ZERO, (data[at] | 32) - _LOWER_A
            if at - begin == 4 or not (0 <= digit <= 9 or 0 <= letter < 6):
                return False
            group, at = group << 4 | (digit if digit <= 9 else letter + 10), at + 1
        if at < end and data[at] == _DOT:
            address, at = _v4(data, begin, end), end
            groups[count], group, count = address >> 16, address & 0xFFFF, count + 1
            if address < 0:
                return False
        if at == begin or at + 1 == end:
            return False
        groups[count], count, at = group, count + 1, at + 1
        if at < end and data[at] == _COLON and gap < 0:
            at, gap = at + 1, count
    if at < end or (count != 8 if gap < 0 else count > 7):
        return False
    for place in range(7, gap - 1 if gap >= 0 else 7, -1):
        groups[place] = groups[place - 8 + count] if place - 8 + count >= gap else 0
    return True


@kernel
def _spell(prefixes: Prefixes, are_addresses: bool) -> Ints:
    lines, at = np.empty(len(prefixes.length) * _LONGEST, np.uint8), 0
    for row in range(len(prefixes.length)):
        if prefixes.length[row] >= 0:
            if prefixes.is_v6[row]:
                at = _put_v6(lines, at, prefixes.high[row], prefixes.low[row])
            else:
                for shift in (56, 48, 40, 32):
                    at = _put(lines, at, prefixes.high[row] >> shift & 255, 10)
                    lines[at], at = _DOT, at + (shift > 32)
            if not are_addresses:
                lines[at] = _SLASH
                at = _put(lines, at + 1, as_int(prefixes.length[row]), 10)
        lines[at], at = LINE_FEED, at + 1
    return lines[:at]


@inner_kernel
def _put_v6(lines: Ints, at: int, high: int, low: int) -> int:
    gap, longest, run = 8, 1, 0
    for place in range(8):
        run = (run + 1) * (_group(high, low, place) == 0)
        if run > longest:
            gap, longest = place - run + 1, run
    for place in range(8):
        if place == gap:
            lines[at], lines[at + 1], at = _COLON, _COLON, at + 2
        elif not gap < place < gap + longest:
            lines[at] = _COLON
            at = _put(lines, at + (0 < place != gap + longest), _group(high, low, place), 16)
    return at


@inner_kernel
def _group(high: int, low: int, place: int) -> int:
    return (high if place < 4 else low) >> 48 - 16 * (place & 3) & 0xFFFF


@inner_kernel
def _put(lines: Ints, at: int, number: int, base: int) -> int:
    digits = 1 + (number >= base) + (number >= base * base) + (number >= base * base * base)
    for place in range(at + digits - 1, at - 1, -1):
        digit, number = number % base, number // base
        lines[place] = _ZERO + digit if digit < 10 else _LOWER_A + digit - 10
    return at + digits
