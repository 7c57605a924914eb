"""Say what a run holds, how it was made and how far it has got."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_store
from forebay.cli.text import printable

PLACE = 82
_LABEL_WIDTH = 11


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument(
        "--json", action="store_true", help="print one JSON object, with all settings"
    )


def execute(arguments: Namespace, started: float) -> None:
    from forebay.questions.info import describe, facts
    from forebay.store.store import Store

    info = describe(Store(arguments.store))
    rows = [("Store", info["store"]), *facts(info)]
    width = max(_LABEL_WIDTH, *(len(label) + 1 for label, _ in rows))
    lines = [f"{label:<{width}}{text}" for label, text in rows]
    print(json.dumps(info) if arguments.json else printable("\n".join(lines)))
