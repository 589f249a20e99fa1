import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("WANPLAN_DATA"):
        pytest.skip("set WANPLAN_DATA to the folder of public data")
    return Path(os.environ["WANPLAN_DATA"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("WANPLAN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped where every test must run: {report.longrepr}"
    return report
