"""The cases that `forebay init` writes."""

from __future__ import annotations

from pathlib import Path

from forebay.case.authoring import write_files
from forebay.errors import refuse, suggest
from forebay.examples import valley

# Each example, and how many of the valley's plants it has.
EXAMPLES = {"valley": 2, "reservoir": 1}


def write_example(name: str, folder: Path) -> None:
    if name not in EXAMPLES:
        raise refuse("--example", "", f"there is no example '{name}'", suggest(name, EXAMPLES))
    write_files(folder, valley.short_files(name, EXAMPLES[name]))
