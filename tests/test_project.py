"""The names in the source, a checkout without the reference cases, and its public CI."""

import os
import re
import subprocess
import sys
from collections import Counter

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


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text() for path in ROOT.glob("forebay/**/*.py"))
    names = Counter(re.findall(r"(?m)^class ([A-Z]\w*)", source))
    assert names["Run"] == 1
    assert [name for name, count in names.items() if count > 1] == []
