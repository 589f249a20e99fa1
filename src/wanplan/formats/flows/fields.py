"""The fields of nfdump, pmacct and goflow2 records, and what they mean."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from wanplan.formats.flows.batch import Batch, packed_address
from wanplan.formats.tables.table import Table
from wanplan.formats.tables.times import are_spreadsheet_days, date_order_of, is_ambiguous, parse_time
from wanplan.model.arrays import Floats
from wanplan.model.errors import InputError
from wanplan.model.flows import Addresses, Records

# Lower case, without underscores. Where a record has several, the first that it fills in counts.
_SPELLINGS = {
    "source": "sa src4addr src6addr srcaddr srcip ipsrc netsrc srcnet",
    "target": "da dst4addr dst6addr dstaddr dstip ipdst netdst dstnet",
    "bytes": "ibyt inbytes bytes",
    "bytes_back": "obyt outbytes",
    "start": "ts first tfirst firstseen timeflowstartns timeflowstartms timeflowstart timestampstart "
    "timestampmin timereceivedns timereceived",
    "end": "te last tlast lastseen timeflowendns timeflowendms timeflowend timestampend timestampmax",
    "duration": "td duration",
    "bin": "stampinserted",
    "sampling_rate": "samplingrate",
    "scaled": "sampled",
    "exporter": "ra ip4router ip6router sampleraddress peeripsrc peersrcip",
}
_RANK = {name: (field, at) for field, names in _SPELLINGS.items() for at, name in enumerate(names.split())}
_TIMES = ("start", "end", "bin")
_NO_TIME = r"^(0+(\.0*)?|0000-00-00.*|1970-01-01[ T]\d\d:[03]0:00(\.0*)?.{0,6})$"
_LAST_SECOND = 4e9


def known_fields(names: Iterable[str]) -> dict[str, list[str]]:
    """The names that stand for each field, the best first."""
    ranked = sorted(
        (_RANK[key], name) for name in names if (key := name.strip().lower().replace("_", "")) in _RANK
    )
    fields: dict[str, list[str]] = {}
    for (field, _), name in ranked:
        fields.setdefault(field, []).append(name)
    return fields


def check_fields(origin: str, names: Iterable[str]) -> None:
    fields = known_fields(names)
    for field in ("source", "target", "bytes"):
        if field not in fields:
            raise InputError(
                f"{origin} has no {field} field. Give a pcap or pcapng capture, or CSV or JSON from nfdump, "
                "pmacct or goflow2 that has source and destination addresses and bytes."
            )


def batch_of(frame: pl.DataFrame, origin: str, place: Callable[[int], str]) -> Batch:
    """From columns of text under their tool's own names."""
    columns = {}
    for field, names in known_fields(frame.columns).items():
        texts = [pl.col(name).str.strip_chars().replace("", None) for name in names]
        if field in _TIMES:
            texts = [_time_text(name, text) for name, text in zip(names, texts, strict=True)]
        columns[field] = pl.coalesce(texts)
    table = Table(origin, frame.select(**columns), place)
    is_ip = table.cells.select(pl.col("source").is_not_null() & pl.col("target").is_not_null()).to_series()
    is_counted = (is_ip & table.cells["bytes"].is_not_null()).to_numpy()
    source, target = _addresses(table, "source"), _addresses(table, "target")

    start, end, duration = _seconds(table, "start"), _seconds(table, "end"), _numbers(table, "duration")
    start = np.where(np.isnan(start), end - np.nan_to_num(duration), start)
    end = np.where(np.isnan(duration), end, start + duration)  # nfdump's CSV rounds its end to a second
    end = np.where(end >= start, end, start)
    table.refuse_any((start < 0) | (end > _LAST_SECOND), "duration", "is too long", "Remove this record.")
    start = np.where(np.isnan(start), _seconds(table, "bin"), start)
    sampling = _numbers(table, "sampling_rate")
    sampling[sampling == 0] = np.nan
    sampling[_numbers(table, "scaled") > 0] = 1.0  # nfcapd has multiplied these counts already

    back = np.nan_to_num(_numbers(table, "bytes_back"))
    ways = [
        Records(source, target, _numbers(table, "bytes"), sampling, start, end).where(is_counted),
        Records(target, source, back, sampling, start, end).where(is_counted & (back > 0)),
    ]
    records = Records(*map(np.concatenate, zip(*(vars(way).values() for way in ways), strict=True)))
    exporters = set(table.cells["exporter"].drop_nulls().unique()) if "exporter" in table else set()
    return Batch(records, int((~is_counted).sum()), exporters - {"0.0.0.0"})


def _time_text(name: str, text: pl.Expr) -> pl.Expr:
    """Null for the zero that stands for no time, and in seconds where the name gives another unit."""
    text = pl.when(~text.str.contains(_NO_TIME)).then(text)
    if ticks := {"ns": 1e9, "ms": 1e3}.get(name.lower()[-2:]):
        return (text.cast(pl.Float64, strict=False) / ticks).cast(pl.String).fill_null(text)
    return text


def _addresses(table: Table, field: str) -> Addresses:
    texts = table.cells[field].fill_null("::")
    distinct = texts.unique()
    packed = [packed_address(text.partition("/")[0]) for text in distinct]
    code = texts.cast(pl.Enum(distinct)).to_physical().to_numpy()
    faulty = np.array([each is None for each in packed])[code]
    table.refuse_any(faulty, field, "is not an IP address", "Remove this record, or export it again.")
    addresses: Addresses = np.frombuffer(b"".join(filter(None, packed)), "S16")[code]
    return addresses


def _numbers(table: Table, field: str) -> Floats:
    if field not in table:
        return np.full(len(table), np.nan)
    texts = table.cells[field]
    numbers = (
        texts.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False).to_numpy(writable=True)
    )
    way_out = "Export plain numbers; with nfdump, add -N."
    faulty = texts.is_not_null().to_numpy() & ~((numbers >= 0) & (numbers < 1e19))
    table.refuse_any(faulty, field, "is not a count", way_out)
    return numbers


def _seconds(table: Table, field: str) -> Floats:
    if field not in table:
        return np.full(len(table), np.nan)
    texts = table.cells[field]
    number = texts.cast(pl.Float64, strict=False)
    moment = texts.str.replace("T", " ").str.to_datetime("%F %T%.f", time_unit="us", strict=False)
    seconds = (moment.dt.epoch("us") / 1e6).to_numpy(writable=True)
    if number.count():  # since 1970, in seconds or any thousandth of one
        count = number.to_numpy()
        if are_spreadsheet_days(count):
            table.refuse(0, field, "is a spreadsheet's count of days", "Give the file as its tool wrote it.")
        scale = 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], count)
        seconds = np.where(np.isnan(count), seconds, count / scale)
    is_stated = texts.is_not_null().to_numpy()
    rest = np.flatnonzero(is_stated & np.isnan(seconds))
    if len(rest):
        distinct = texts.gather(rest).unique()
        parsed = {
            text: None if is_ambiguous(text) else parse_time(text, date_order_of(text)) for text in distinct
        }
        seconds[rest] = np.array([parsed[text] for text in texts.gather(rest)], float)
    faulty = is_stated & ~((seconds >= 0) & (seconds < _LAST_SECOND))
    table.refuse_any(faulty, field, "is not a time from 1970 to 2096", "Write it as in 2026-12-31 23:55:00.")
    return seconds
