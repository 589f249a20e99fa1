"""Columns of text as flat bytes, for kernels."""

from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.model.arrays import Ints, starts_of

LINE_FEED = 10


class Texts(NamedTuple):
    data: Ints
    start: Ints
    """Text `i` is `data[start[i] : start[i + 1]]`."""

    @staticmethod
    def of(cells: pl.Series) -> "Texts":
        """A null is the empty text."""
        data = np.frombuffer(bytearray(cells.str.join("").item().encode()), np.uint8)
        return Texts(data, starts_of(cells.str.len_bytes().fill_null(0).to_numpy()))


def column_of(lines: Ints) -> pl.Series:
    """From bytes in which a line feed ends each text. The empty text is a null."""
    if not len(lines):
        return pl.Series(dtype=pl.String)
    texts: pl.Series = pl.Series([lines[:-1].tobytes().decode()]).str.split("\n")[0]
    return texts.replace("", None)
