"""The cases that `forebay init` writes."""

from __future__ import annotations

from pathlib import Path

from forebay.errors import refuse, suggest
from forebay.examples import valley

EXAMPLES = {"valley": valley.write}


def write_example(name: str, folder: Path) -> None:
    if name not in EXAMPLES:
        raise refuse("--example", "", f"there is no example '{name}'", suggest(name, EXAMPLES))
    EXAMPLES[name](folder)
