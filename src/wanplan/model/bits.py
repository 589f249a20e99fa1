"""Operations on 64-bit words inside kernels.

Words are signed throughout, since numba turns a mix of signed and unsigned integers into floats.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from wanplan.model.compiled import as_int, inner_kernel


def _instruction(name: str) -> Callable[[Any], int]:
    def typed(_: Any, word: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            if name == "ctpop":
                return builder.ctpop(*arguments)
            return getattr(builder, name)(*arguments, context.get_constant(types.boolean, False))

        return types.int64(types.int64), build

    return cast(Callable[[Any], int], cast(Any, intrinsic)(typed))


count_ones, leading_zeros, trailing_zeros = map(_instruction, ("ctpop", "ctlz", "cttz"))


@inner_kernel
def shifted_down(word: int, bits: int) -> int:
    """With zeros coming in, for 0 to 63 bits."""
    return as_int(np.uint64(word) >> np.uint64(bits))


@inner_kernel
def top_ones(count: int) -> int:
    """A word whose first so many bits are set. Any count will do."""
    return 0 if count <= 0 else as_int(-1) << 64 - min(count, 64)


@inner_kernel
def scattered(word: int, slots: int) -> int:
    """A place in a hash table whose size is a power of two. Stored tables depend on this."""
    return shifted_down((word ^ shifted_down(word, 32)) * -0x61C8864680B583EB, leading_zeros(slots) + 1)
