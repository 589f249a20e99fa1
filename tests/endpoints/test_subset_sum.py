import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from wanplan.endpoints.subset_sum import fast_subset_sum

SIZES = st.lists(st.integers(0, 60) | st.integers(0, 6000), min_size=1, max_size=80)


def best_sum(sizes, room):
    """Bit `s` is set where some subset adds up to `s`."""
    sums = 1
    for size in sizes:
        sums |= sums << size
    return (sums & ((2 << room) - 1)).bit_length() - 1


@settings(max_examples=600, derandomize=True, deadline=None)
@given(SIZES, st.integers(0, 20_000), st.sampled_from([0.05, 0.1, 0.3, 1.0]))
@example([5100, 5001, 4999], 10_000, 0.1)  # rounding sizes up would settle for 5,100
def test_the_sum_fits_and_is_within_the_stated_error_of_the_exact_one(sizes, room, epsilon):
    falling = np.array(sorted(sizes, reverse=True), float)
    taken = fast_subset_sum(falling, float(room), epsilon)
    total = falling[taken].sum()
    assert best_sum(sizes, room) - epsilon * room <= total <= room
    assert (falling[~taken] > room - total).all()  # the paper's bound: nothing that is left would fit
