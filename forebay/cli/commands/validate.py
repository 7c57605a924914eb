"""Check a case and, with --out, start a store from it."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

from forebay.cli.arguments import add_case, add_settings

PLACE = 30


def add_arguments(command: ArgumentParser) -> None:
    add_case(command, out_required=False)
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay.cli.progress import watching
    from forebay.cli.steps import overrides_of, run_and_print
    from forebay.pipeline.intake import check
    from forebay.pipeline.prepare import validate

    if arguments.out is not None:
        run_and_print(
            arguments,
            started,
            validate,
            arguments.case,
            arguments.out,
            overwrite=arguments.overwrite,
            rules=arguments.rules,
        )
        return
    with watching(started) as observer:
        read, _ = check(arguments.case, overrides_of(arguments), observer, arguments.rules)
    result = {"status": "done", "notices": list(map(str, read.notices))}
    print(json.dumps(result) if arguments.json else "The case is valid.")
