"""The cases that `forebay init` writes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from forebay.case.short_form.authoring import write_files
from forebay.errors import refuse, suggest
from forebay.examples import island, producer, river_basin, valley

EXAMPLES: dict[str, Callable[[], dict[str, bytes]]] = {
    "valley": valley.short_files,
    "reservoir": partial(valley.short_files, "reservoir", 1),
    "river-basin": river_basin.short_files,
    "island": island.short_files,
    "producer": producer.short_files,
}


def write_example(name: str, folder: Path) -> None:
    if name not in EXAMPLES:
        raise refuse("--example", "", f"there is no example '{name}'", suggest(name, EXAMPLES))
    write_files(folder, EXAMPLES[name]())
