"""Write an example case."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.cli.text import printable
from forebay.errors import refuse

PLACE = 10


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("folder", metavar="DIR")
    command.add_argument(
        "--example", default="valley", metavar="NAME", help="which example (default: valley)"
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.examples import write_example

    folder = Path(arguments.folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refuse(
            arguments.folder, "", "it exists and is not an empty folder", "Choose a new one"
        )
    write_example(arguments.example, folder)
    print(
        printable(
            f"Wrote the example. Next: forebay run {folder} --out runs/{folder.resolve().name}"
        )
    )
