"""What differs between an earlier assignment and the new one."""

import numpy as np

from wanplan.endpoints.outcome import Outcome
from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import kernel
from wanplan.model.endpoint_flows import NEW, UNCARRIED, EarlierTunnels
from wanplan.model.paths import Paths, end_to_end
from wanplan.tunneling.editing import distinct_paths

KINDS = ("kept", "moved", "dropped", "added")
"""A flow has its earlier tunnel, has another, has lost its own, or has one where it had none."""


def numbers_among(source: Ints, target: Ints, paths: Paths, outcome: Outcome, nodes: int) -> Ints:
    """For each tunnel of the outcome, its number among these, or -1."""
    key = np.append(outcome.source, source).astype(np.int64) * nodes + np.append(outcome.target, target)
    # The last of several equal paths stands for them, so the outcome's come first.
    same = distinct_paths(np.unique(key, return_inverse=True)[1], end_to_end([outcome.paths, paths]))
    return np.maximum(same[: len(outcome.paths)] - len(outcome.paths), -1)


def changes(
    earlier: EarlierTunnels, outcome: Outcome, number: Ints, rate: Floats
) -> dict[str, dict[str, float]]:
    """The flows and the rate of each of `KINDS`."""
    sums = _add_up(earlier.of_flow, outcome.of_row, number, rate).tolist()
    return {
        kind: {"flows": int(flows), "rate": rate} for kind, (flows, rate) in zip(KINDS, sums, strict=True)
    }


@kernel
def _add_up(before: Ints, after: Ints, number: Ints, rate: Floats) -> Floats:
    sums = np.zeros((4, 2))
    for row in range(len(rate)):
        had_none = before[row] == UNCARRIED or before[row] == NEW
        if after[row] >= 0:
            kind = 3 if had_none else int(before[row] < 0 or number[after[row]] != before[row])
        elif had_none:
            continue
        else:
            kind = 2
        sums[kind, 0] += 1
        sums[kind, 1] += rate[row]
    return sums
