"""Samples that a poller took a few seconds apart, put on one grid of times."""

import numpy as np
import polars as pl

from wanplan.model.arrays import Floats, Ints

_LONGEST_SPACING, _MOST_CLASHES = 3600, 0.01


def usual_spacing(gaps: Floats) -> float:
    """With a poller's jitter rounded away."""
    spacing = float(np.median(gaps))
    return max(round(spacing / 60) * 60.0 if spacing >= 55 else round(spacing), 1.0)


def on_a_grid(seconds: Floats, time: Ints, series: Ints) -> tuple[Floats, Ints]:
    """`time` has each row's place among the rising `seconds`. Regular times, and all in doubt, stay."""
    rows = pl.DataFrame({"series": series, "time": time})
    if len(rows) >= 0.9 * len(seconds) * rows["series"].n_unique():
        gaps = np.diff(seconds)
    else:
        steps = (
            rows.select(series="series", at=seconds[time])
            .unique()
            .sort("at")
            .select(pl.col("at").diff().over("series"))
        )
        gaps = steps["at"].drop_nulls().to_numpy()
    if not len(gaps) or (spacing := usual_spacing(gaps)) > _LONGEST_SPACING:
        return seconds, time
    if len(phases := np.unique(seconds % spacing)) == 1:
        return seconds, time
    pauses = np.diff(phases, append=phases[0] + spacing)
    is_astride = pauses.argmax() < len(phases) - 1 and pauses.max() > spacing / 4  # of a slot's edge
    early = spacing - phases[pauses.argmax() + 1] + 1e-3 if is_astride else 0.0
    grid, place = np.unique((seconds + early) // spacing * spacing, return_inverse=True)
    if rows.with_columns(time=place[time]).n_unique() < (1 - _MOST_CLASHES) * rows.n_unique():
        return seconds, time
    return grid, place[time]
