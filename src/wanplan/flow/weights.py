"""Split ratios rounded to whole buckets, so that the peak load rises least."""

import numpy as np

from wanplan.model.arrays import Floats, Ints, owners_of, sum_by
from wanplan.model.compiled import inner_kernel, kernel
from wanplan.model.paths import Paths

_SHARPNESS, _PASSES = (8.0, 32.0, 128.0, 512.0), 6
_MOST_STARTS, _HOPS_OF_ALL_STARTS = 32, 1_000_000


def whole_weights(
    paths: Paths, first: Ints, rate: Floats, buckets: int, capacity: Floats, background: Floats
) -> Ints:
    """Each group's weights add up to `buckets`, and each is its exact share rounded up or down.

    Largest remainders are the first start, and small plans get random ones too. Single buckets then move
    within their group while that lowers a smooth maximum of the utilizations.
    """
    group = owners_of(first)
    total = sum_by(group, rate, len(first) - 1)[group]
    exact, unit = rate / total * buckets, total / buckets
    low = np.floor(exact + 1e-9).astype(np.int64)
    spare = buckets - sum_by(group, low.astype(np.float64), len(first) - 1)
    goes_up = np.arange(len(rate)) - first[group] < spare[group]
    per_rate = np.divide(1, capacity, out=np.zeros(len(capacity)), where=capacity > 0)

    def used(weights: Ints) -> Floats:
        return (paths.load(weights * unit, len(capacity)) + background) * per_rate

    best, least, random = low, np.inf, np.random.default_rng(0)
    for start in range(min(max(_HOPS_OF_ALL_STARTS // (len(paths.arcs) + 1), 1), _MOST_STARTS)):
        weights, remainder = low.copy(), (exact - low) * (exact - low > 1e-9)
        weights[np.lexsort((-remainder * (random.random(len(rate)) if start else 1), group))] += goes_up
        for sharpness in _SHARPNESS:
            for _ in range(_PASSES):
                if (peak := float((level := used(weights)).max(initial=0.0))) < least:
                    best, least = weights.copy(), peak
                scaled = per_rate / (peak or 1.0), level / (peak or 1.0)
                if not _improve(
                    paths.start, paths.arcs, first, low, exact, unit, *scaled, sharpness, weights
                ):
                    break
    return best


@kernel
def _improve(
    start: Ints,
    arcs: Ints,
    first: Ints,
    low: Ints,
    exact: Floats,
    unit: Floats,
    per_rate: Floats,
    level: Floats,
    sharpness: float,
    weights: Ints,
) -> int:
    moves = 0
    for group in range(len(first) - 1):
        for giver in range(first[group], first[group + 1]):
            for taker in range(first[group], first[group + 1]):
                if weights[giver] > low[giver] and weights[taker] < exact[taker] - 1e-9 and giver != taker:
                    lighter, heavier = (
                        arcs[start[giver] : start[giver + 1]],
                        arcs[start[taker] : start[taker + 1]],
                    )
                    gain = -_shift(lighter, -unit[giver], per_rate, level, sharpness)
                    if _shift(heavier, unit[giver], per_rate, level, sharpness) < gain * (1 - 1e-6) - 1e-9:
                        weights[giver], weights[taker], moves = (
                            weights[giver] - 1,
                            weights[taker] + 1,
                            moves + 1,
                        )
                    else:
                        _shift(heavier, -unit[giver], per_rate, level, sharpness)
                        _shift(lighter, unit[giver], per_rate, level, sharpness)
    return moves


@inner_kernel
def _shift(path: Ints, rate: float, per_rate: Floats, level: Floats, sharpness: float) -> float:
    """Returns what that adds to the smooth maximum."""
    change = 0.0
    for arc in path:
        before, level[arc] = level[arc], level[arc] + rate * per_rate[arc]
        change += np.exp(min(sharpness * (level[arc] - 1), 600.0)) - np.exp(
            min(sharpness * (before - 1), 600.0)
        )
    return change
