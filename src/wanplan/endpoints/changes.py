"""What differs between an earlier assignment and the new one."""

import numpy as np

from wanplan.endpoints.outcome import Outcome
from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import kernel
from wanplan.model.endpoint_flows import NEW, UNCARRIED, EarlierTunnels
from wanplan.model.paths import end_to_end
from wanplan.tunneling.editing import distinct_paths

KINDS = ("kept", "moved", "dropped", "added")
"""A flow has its earlier tunnel, has another, has lost its own, or has one where it had none."""


def earlier_numbers(earlier: EarlierTunnels, outcome: Outcome, nodes: int) -> Ints:
    """For each tunnel of the outcome, its number among the earlier ones, or -1."""
    key = np.concatenate([each.source.astype(np.int64) * nodes + each.target for each in (outcome, earlier)])
    # The last of several equal paths stands for them, so the earlier ones come last.
    same = distinct_paths(np.unique(key, return_inverse=True)[1], end_to_end([outcome.paths, earlier.paths]))
    return np.maximum(same[: len(outcome.paths)] - len(outcome.paths), -1)


def tunnel_ids(earlier: EarlierTunnels, number: Ints) -> Ints:
    """A tunnel keeps its id, and a new one gets an id that the earlier assignment did not use."""
    fresh = earlier.next_id + np.cumsum(number < 0) - 1
    return np.where(number < 0, fresh, np.append(earlier.ids, 0)[number])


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
