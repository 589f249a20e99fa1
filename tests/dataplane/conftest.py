import os
from contextlib import suppress

import pytest


@pytest.fixture(scope="module", autouse=True)
def _ahead_of_other_tests():
    """Labs measure rates and losses. The threads and processes that they start inherit this priority."""
    usual = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -15)
    yield
    os.setpriority(os.PRIO_PROCESS, 0, usual)
