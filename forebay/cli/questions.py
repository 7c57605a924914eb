"""What the commands that question a policy share: arguments by plant, and tables in columns."""

from __future__ import annotations

import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import TYPE_CHECKING

from forebay.cli.text import printable
from forebay.errors import refuse

if TYPE_CHECKING:
    from forebay.store.store import Store


def say_note(store: Store) -> None:
    if note := store.attrs["settings"].get("note"):
        print(f"notice: {printable(note)}", file=sys.stderr)


def add_storage(command: ArgumentParser, meaning: str) -> None:
    command.add_argument(
        "--storage",
        action="append",
        default=[],
        metavar="[PLANT=]VALUE",
        help=f"{meaning}: hm3, or a share of useful volume such as 40%%",
    )


def by_plant(texts: Sequence[str], option: str) -> dict[str | int, str]:
    """Split each PLANT=VALUE at its last sign, since a name may hold one. No plant means all."""
    found: dict[str | int, str] = {}
    for plant, _, value in (text.rpartition("=") for text in texts):
        if (key := plant or "*") in found:
            raise refuse(option, plant, "it is given twice", "Keep one")
        found[key] = value
    return found


def columns(rows: Sequence[Sequence[str]], texts: int) -> str:
    """Line up rows whose first `texts` cells are words, and the others numbers."""
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < texts else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
