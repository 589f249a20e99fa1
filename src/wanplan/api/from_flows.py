"""`wanplan traffic from-flows`."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wanplan.api.checks import check_number, warn
from wanplan.api.measurement import Measurement
from wanplan.formats.files import is_folder
from wanplan.formats.flows.batch import address_text
from wanplan.formats.flows.reader import read_flows
from wanplan.formats.flows.sites import SiteSource, read_sites
from wanplan.formats.folders import series_files
from wanplan.formats.options import ReadOptions
from wanplan.formats.output import input_files
from wanplan.matrices.meter import Meter
from wanplan.model.errors import InputError
from wanplan.model.flows import Records
from wanplan.model.run import Progress, Run
from wanplan.model.units import parse_duration


def from_flows(
    records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    sites: SiteSource,
    *,
    interval: float | str | None = None,
    duration: float | str | None = None,
    sampling_rate: float | None = None,
    flows: bool = True,
    read_options: ReadOptions | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Measurement:
    """Traffic matrices and endpoint flows from flow records or packet captures.

    `records` is one or more files or folders; `sites` maps prefixes to sites. There is a matrix for each
    `interval`, or one for the whole period. `duration` is how long a record lasts that states no times of
    its own, as in pmacct's time bins, and `sampling_rate` is for records that state none.
    """
    step = None if interval is None else parse_duration(interval, "The interval")
    lasting = step if duration is None else parse_duration(duration, "The duration")
    if sampling_rate is not None:
        check_number("sampling rate", sampling_rate, 1, 1e12)
    given = [records] if isinstance(records, str | os.PathLike) else list(records)
    names = [
        os.fspath(file)
        for each in given
        for file in (series_files(Path(each)) if is_folder(each) else [each])
    ]
    site_map, notes = read_sites(sites, read_options or ReadOptions())
    meter = Meter(site_map, step, keep_flows=flows)
    not_ip, exporters, timed = 0, set[str](), set[bool]()
    with Run(1, progress=progress) as run, run.stage("solve"):
        for name in names:
            for batch in read_flows(name):
                timed.update(np.unique(~np.isnan(batch.records.start)).tolist())
                if len(timed) > 1:
                    raise InputError(
                        f"{name}: some records have a time and some have none. Measure them apart."
                    )
                meter.add(_completed(batch.records, name, sampling_rate, lasting))
                not_ip, exporters = not_ip + batch.not_ip, exporters | batch.exporters
                notes += batch.warnings
                run.report()
    period = _period(meter, lasting, names)
    notes += _notes_on(meter, not_ip, len(exporters))
    warn(notes)
    inputs = input_files(*names, sites)
    return Measurement(meter, period, True in timed, not_ip, run.seconds, tuple(notes), inputs)


def _completed(records: Records, name: str, sampling_rate: float | None, lasting: float | None) -> Records:
    """With counts scaled up, and times for the records that lack them."""
    if lasting is None and np.isnan(records.end).any():
        raise InputError(
            f"{name} does not say how long its records last. "
            "Give --duration; for pmacct, that is its history or refresh time."
        )
    start = np.nan_to_num(records.start)
    return replace(
        records,
        size=records.size * np.nan_to_num(records.sampling, nan=sampling_rate or 1.0),
        start=start,
        end=np.where(np.isnan(records.end), start + (lasting or 0.0), records.end),
    )


def _period(meter: Meter, lasting: float | None, names: list[str]) -> float:
    """How many seconds the records cover."""
    if not meter.records:
        raise InputError(
            f"There are no IP records or packets in {', '.join(names)[:200] or 'the input'}. Give some."
        )
    period = meter.last - meter.first or lasting
    if not period:
        raise InputError(
            "All records have the same time, so they give no rate. Give the period with --duration."
        )
    return float(period)


def _notes_on(meter: Meter, not_ip: int, exporters: int) -> list[str]:
    notes = []
    if meter.unmatched_bytes:
        notes.append(
            f"{meter.unmatched_bytes / meter.bytes:.2%} of the bytes have an end that matches no site, "
            f"such as {address_text(meter.busiest_stranger or b'')}. 0.0.0.0/0 and ::/0 catch the rest."
        )
    if not_ip:
        notes.append(
            f"{not_ip:,} records or packets have no IP addresses or no byte count, and are left out."
        )
    if exporters > 1:
        notes.append(
            f"The records come from {exporters} exporters. Traffic that two of them saw counts twice."
        )
    if step := meter.interval:
        uncovered = max(meter.first % step, (math.ceil(meter.last / step) * step - meter.last))
        if uncovered > step / 10:
            notes.append(
                "The records cover only part of the first or last interval, whose rates are low for it."
            )
    return notes
