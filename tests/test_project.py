"""What a checkout does without the reference cases, and the workflow of its public CI."""

import os
import subprocess
import sys

import pytest

from tests.production.services import program
from tests.support.manual import ROOT


def test_the_workflows_pass_actionlint():
    workflows = list(ROOT.glob(".github/workflows/*.yml"))
    assert workflows
    done = subprocess.run([program("actionlint"), *workflows], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(("strict", "outcome"), [("", "skipped"), ("1", "error")])
def test_a_missing_input_is_a_skip_in_any_ci_but_the_strict_one(strict, outcome, tmp_path):
    env = {"CI": "true", "FOREBAY_STRICT": strict, "FOREBAY_CASES": str(tmp_path / "nowhere")}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-pno:cacheprovider", "tests/test_conformance.py"],
        cwd=ROOT,
        env=os.environ | env,
        capture_output=True,
        text=True,
    )
    assert (done.returncode != 0) == bool(strict), done.stdout
    assert outcome in done.stdout.splitlines()[-1]
    assert "the reference cases are not at hand" in done.stdout
