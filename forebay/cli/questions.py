"""What the commands that question a policy share: arguments by plant, and tables in columns."""

from __future__ import annotations

import io
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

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


def columns(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """Line up rows whose first cells are words, and the others numbers, as plain unwrapped text."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    by_column = list(zip(*cells, strict=True))
    table = Table.grid(padding=(0, 2))
    for index, column in enumerate(by_column):
        side: Literal["left", "right"] = "left" if index < text_columns else "right"
        table.add_column(justify=side, width=max(map(cell_len, column)), no_wrap=True)
    # One tall row is laid out in under half the time of many. A `Text` is never read as markup.
    table.add_row(*(Text("\n".join(column)) for column in by_column))
    text = io.StringIO()
    Console(file=text, width=sys.maxsize, force_terminal=False, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().removesuffix("\n").split("\n"))
