"""Write a short case out as a full Novomodelo folder."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.cli.text import printable

PLACE = 15


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("case", metavar="CASE", help="the short case's folder")
    command.add_argument("folder", metavar="DIR", help="a new folder for the full case")


def execute(arguments: Namespace, started: float) -> None:
    from forebay.case.short_form.authoring import write_full_case
    from forebay.files.access import local_files

    for notice in write_full_case(local_files(Path(arguments.case)), Path(arguments.folder)):
        print(printable(f"notice: {notice}"), file=sys.stderr)
    print(printable(f"Wrote the full case to {arguments.folder}"))
