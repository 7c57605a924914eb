import os

import pytest

from tests.support.systems import random_system


def _failed_if_strict(report):
    """`.ci/run` provides all that the tests need, so there a skip means that a check was lost."""
    if report.skipped and os.environ.get("FOREBAY_STRICT") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"With FOREBAY_STRICT nothing may be skipped: {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _failed_if_strict((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _failed_if_strict((yield))


@pytest.fixture
def system():
    return random_system(seed=1)


@pytest.fixture
def case(system, tmp_path):
    """The folder of a small stochastic case, which a test may edit."""
    return system.write(tmp_path / "case")
