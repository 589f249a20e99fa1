"""What `--at` asks for: the one matrix of a series to plan for."""

import math
import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl

from wanplan.formats.tables.times import date_order_of, is_ambiguous, parse_time
from wanplan.model.choices import DateOrder
from wanplan.model.demands import Demands
from wanplan.model.errors import InputError
from wanplan.model.series import Series

SPIKE = 10
"""A matrix with this many times the median total is more likely a fault of the meter than traffic."""

_FORMS = "Give --at peak, p95, mean, each-peak, each-p95, or one of its times."


def pick_matrix(series: Series, at: str | int | datetime | None, order: DateOrder | None) -> Demands:
    origin = series.rows.origin
    if at is None:
        if len(series) > 1:
            raise InputError(f"{origin}: there are {_extent(series)}, and a plan is for one. {_FORMS}")
        return series[0]
    text = str(at).strip()
    statistic = re.fullmatch(r"mean|(each-)?(?:peak|p(\d{1,3}(?:\.\d+)?))", text.lower())
    if text in series.times or not statistic:
        picked = series[_slot_at(series, text, order)]
    elif not 0 <= (share := float(statistic[2] or 100) / 100) <= 1:
        raise InputError(f"There is no percentile {text!r}. Give one from p0 to p100.")
    else:
        rank = max(math.ceil(round(share * len(series), 9)), 1)
        if statistic[0] == "mean" or statistic[1]:
            picked = replace(_per_pair(series, rank if statistic[1] else None), time=statistic[0])
        else:
            picked = series[int(np.argsort(series.totals, kind="stable")[rank - 1])]
    if len(series) == 1:
        return picked
    notes = [f"{origin}: of its {len(series):,} matrices, {picked.time} is taken."]
    total, median = picked.rate[picked.source != picked.target].sum(), np.median(series.totals)
    if total > SPIKE * median > 0:
        notes.append(
            f"{origin}: that is {total / median:,.0f} times the median total, and may be a fault of "
            "the meter. --at p99 passes over such spikes."
        )
    return replace(picked, warnings=(*picked.warnings, *notes))


def _extent(series: Series) -> str:
    if len(series) == 1:
        return f"one matrix, of {series.times[0]}"
    return f"{len(series):,} matrices, from {series.times[0]} to {series.times[-1]}"


def _slot_at(series: Series, text: str, order: DateOrder | None) -> int:
    """The matrix with this label, or the one in whose interval this moment lies."""
    if text in series.times:
        return series.times.index(text)
    if order is None and is_ambiguous(text):
        raise InputError(
            f"--at {text!r} may have the day or the month first. Write it as in 2026-12-31 23:55."
        )
    moment, origin = parse_time(text, order or date_order_of(text)), series.rows.origin
    if series.times == ("",):
        raise InputError(
            f"{origin} states no times, so --at has none to pick. Call the column of times 'time'."
        )
    if moment is None or series.seconds is None:
        raise InputError(f"{origin} has no matrix at {text!r}: it holds {_extent(series)}. {_FORMS}")
    slot = int(np.searchsorted(series.seconds, moment, "right")) - 1
    step = np.median(np.diff(series.seconds)) if len(series) > 1 else 1e-3
    if slot < 0 or moment >= series.seconds[slot] + step:
        near = " or ".join(series.times[max(slot, 0) : slot + 2])
        raise InputError(f"{origin} has no matrix at {text!r}. Give the nearest time that has one: {near}.")
    return slot


def _per_pair(series: Series, rank: int | None) -> Demands:
    """Each pair's own `rank`-th smallest rate, or its mean."""
    rows = series.rows
    keys = {"source": rows.source, "target": rows.target}
    if rows.priority is not None:
        keys["class"] = rows.priority
    rates = pl.LazyFrame({**keys, "slot": series.slot, "rate": rows.rate})
    rate = pl.col("rate")
    if rank is None:
        figure = rate.sum() / len(series)
    else:  # counted from the top, since a matrix that leaves a pair out holds a zero for it
        figure = rate.sort(descending=True).slice(len(series) - rank, 1).sum()
    summed = rates.group_by(*keys, "slot").agg(rate.sum())
    table = summed.group_by(*keys).agg(figure).sort(*keys).collect()
    source, target, figures = (table[name].to_numpy() for name in ("source", "target", "rate"))
    priority = None if rows.priority is None else table["class"].to_numpy()
    return replace(rows, source=source, target=target, rate=figures, priority=priority)
