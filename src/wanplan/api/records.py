"""Flow records and captures as the `traffic` commands take them: scaled up, and with times."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from wanplan.api.checks import check_number
from wanplan.formats.files import is_folder
from wanplan.formats.flows.reader import read_flows
from wanplan.formats.folders import series_files
from wanplan.model.errors import InputError
from wanplan.model.flows import Records

RecordSource: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class RecordFiles:
    """`lasting` is how long a record lasts that states no times of its own."""

    def __init__(self, source: RecordSource, sampling_rate: float | None, lasting: float | None) -> None:
        if sampling_rate is not None:
            check_number("sampling rate", sampling_rate, 1, 1e12)
        self.names = [
            os.fspath(file)
            for each in ([source] if isinstance(source, str | os.PathLike) else source)
            for file in (series_files(Path(each)) if is_folder(each) else [each])
        ]
        self._sampling_rate, self._lasting = sampling_rate, lasting
        self._warnings, self._exporters, self._timed = list[str](), set[str](), set[bool]()
        self.skipped = 0

    def __iter__(self) -> Iterator[Records]:
        for name in self.names:
            for batch in read_flows(name):
                self._timed.update(np.unique(~np.isnan(batch.records.start)).tolist())
                if len(self._timed) > 1:
                    raise InputError(
                        f"{name}: some records have a time and some have none. Measure them apart."
                    )
                self.skipped += batch.not_ip
                self._exporters |= batch.exporters
                self._warnings += batch.warnings
                yield self._completed(batch.records, name)
        if not self._timed:
            names = ", ".join(self.names)[:200] or "the input"
            raise InputError(f"There are no IP records or packets in {names}. Give some.")

    @property
    def is_timed(self) -> bool:
        return True in self._timed

    def period(self, start: float, end: float) -> float:
        """How many seconds records with these times cover."""
        if not (period := end - start or self._lasting):
            raise InputError(
                "All records have the same time, so they give no rate. Give the period with --duration."
            )
        return float(period)

    def notes(self) -> list[str]:
        notes = list(self._warnings)
        if self.skipped:
            notes.append(
                f"{self.skipped:,} records or packets have no IP addresses or no byte count, and are left "
                f"out."
            )
        if (count := len(self._exporters)) > 1:
            notes.append(
                f"The records come from {count} exporters. Traffic that two of them saw counts twice."
            )
        return notes

    def _completed(self, records: Records, name: str) -> Records:
        if self._lasting is None and np.isnan(records.end).any():
            raise InputError(
                f"{name} does not say how long its records last. "
                "Give --duration; for pmacct, that is its history or refresh time."
            )
        start = np.nan_to_num(records.start)
        return replace(
            records,
            size=records.size * np.nan_to_num(records.sampling, nan=self._sampling_rate or 1.0),
            start=start,
            end=np.where(np.isnan(records.end), start + (self._lasting or 0.0), records.end),
        )
