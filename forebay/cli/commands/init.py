"""Write an example case, in the short form."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.cli.text import printable

PLACE = 10


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("folder", metavar="DIR")
    command.add_argument(
        "--example",
        default="valley",
        metavar="NAME",
        help="valley (the default), reservoir, river-basin, island or producer",
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.case.short_form.authoring import require_empty
    from forebay.examples import write_example

    folder = Path(arguments.folder)
    require_empty(folder)
    write_example(arguments.example, folder)
    print(
        printable(
            f"Wrote the example. Next: forebay run {folder} --out runs/{folder.resolve().name}"
        )
    )
