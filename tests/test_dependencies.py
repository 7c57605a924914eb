"""What Forebay uses of two libraries beyond their promises. Run these before raising a bound."""

import inspect
import re
import sys
import tomllib
from importlib.metadata import version

import highspy
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from forebay.sddp.highs import Highs
from tests.production.services import QUIET_PREFECT, Process
from tests.support.manual import ROOT


@pytest.mark.parametrize("name", ["highspy", "prefect"])
def test_only_the_tested_minor_release_is_allowed(name):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = map(
        Requirement, project["dependencies"] + project["optional-dependencies"]["prefect"]
    )
    (allowed,) = [each.specifier for each in required if each.name == name]
    tested = Version(version(name))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


def test_the_private_class_of_highspy_is_the_public_one_s_base_and_has_all_that_is_called():
    native = Highs().native
    assert isinstance(highspy.Highs(), type(native))
    called = set(re.findall(r"native\.(\w+)", inspect.getsource(inspect.getmodule(Highs))))
    assert "run" in called
    assert called - set(dir(native)) == set()


def test_prefect_s_runner_still_stops_by_way_of_cancel_all(tmp_path):
    """`forebay serve` replaces that method, and otherwise a rollout would cancel its runs."""
    code = """if True:
        import asyncio
        from prefect.runner import Runner

        class Stopping(Runner):
            async def cancel_all(self):
                raise SystemExit(7)

        runner = Stopping()
        runner.started = True
        asyncio.run(runner.astop())
    """
    env = QUIET_PREFECT | {"PREFECT_HOME": str(tmp_path)}
    with Process([sys.executable, "-c", code], tmp_path / "log", env) as process:
        assert process.finish() == 7, process.output
