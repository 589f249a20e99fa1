"""A linear program put together from blocks of columns and rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from wanplan.flow.highs import LinearProgram
from wanplan.model.arrays import Ints


class Blocks:
    """Equally long arrays that grow together."""

    def __init__(self, *kinds: type) -> None:
        self._parts: list[list[NDArray[Any]]] = [[np.zeros(0, kind)] for kind in kinds]
        self.size = 0

    def add(self, *arrays: ArrayLike) -> Ints:
        """They are broadcast together. Returns the numbers that their items get."""
        for parts, each in zip(self._parts, np.broadcast_arrays(*arrays), strict=True):
            parts.append(each.ravel())
        begin, self.size = self.size, self.size + len(self._parts[0][-1])
        return np.arange(begin, self.size)

    def joined(self) -> list[NDArray[Any]]:
        """Changing these changes the blocks, until more are added."""
        for parts in self._parts:
            parts[:] = [np.concatenate(parts)] if len(parts) > 1 else parts
        return [parts[0] for parts in self._parts]


class Builder:
    def __init__(self) -> None:
        self._columns = Blocks(float, float, bool)
        self._rows = Blocks(float, float)
        self._entries = Blocks(np.int32, np.int32, float)

    def columns(self, cost: ArrayLike, most: ArrayLike = np.inf, *, whole: bool = False) -> Ints:
        return self._columns.add(cost, most, whole)

    def rows(self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Ints:
        return self._rows.add(low, high)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._entries.add(rows, columns, values)

    def limit(self, columns: ArrayLike, most: ArrayLike) -> None:
        self._columns.joined()[1][np.asarray(columns)] = most

    def program(self) -> LinearProgram:
        (cost, most, whole), (row, column, value) = self._columns.joined(), self._entries.joined()
        matrix = sparse.csc_array((value, (row, column)), (self._rows.size, len(cost)))
        matrix.eliminate_zeros()
        low, high = self._rows.joined()
        return LinearProgram(cost, most.astype(np.float64), matrix, low, high, whole)
