"""The reference cases, which live beside the repository."""

import json
import os
from pathlib import Path

import pytest

CASES = Path(
    os.environ.get("FOREBAY_CASES", Path(__file__).resolve().parents[3] / "shared" / "cases")
)
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not at hand")


def names(folder, pattern="*"):
    """Return at least one name, so that a missing folder shows as a skip."""
    return sorted(path.name for path in (CASES / folder).glob(pattern)) or ["absent"]


def expected(case):
    return json.loads((case / "expected.json").read_text())
