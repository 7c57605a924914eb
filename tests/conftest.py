import os

import pytest

from tests.support.systems import random_system


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI nothing may be skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture
def system():
    return random_system(seed=1)


@pytest.fixture
def case(system, tmp_path):
    """The folder of a small stochastic case, which a test may edit."""
    return system.write(tmp_path / "case")
