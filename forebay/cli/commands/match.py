"""Pair a case's plants with those of its boundary cuts, and list what remains with its worth."""

from __future__ import annotations

import json
import math
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from forebay.cli.arguments import add_settings
from forebay.cli.questions import columns
from forebay.cli.text import printable
from forebay.errors import refuse
from forebay.wording import amount, finite

if TYPE_CHECKING:
    from forebay.questions.plant_match import PlantMatch

PLACE = 32


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("case", metavar="CASE", help="the case's folder")
    command.add_argument("--boundary", metavar="STORE", help="the cuts that the case is to end on")
    command.add_argument("--start", metavar="DATE", help="the date from which it will be run")
    command.add_argument(
        "--out", metavar="FILE", help="write the suggested table as .csv, .xlsx or .parquet"
    )
    command.add_argument("--overwrite", action="store_true", help="replace that file")
    add_settings(command)


def execute(arguments: Namespace, started: float) -> None:
    from forebay.arguments import local_path
    from forebay.case.plant_table import pairings_as_table
    from forebay.cli.steps import overrides_of
    from forebay.questions.export.writers import write_table
    from forebay.questions.plant_match import match_plants

    out = Path(local_path(arguments.out, "--out")) if arguments.out else None
    if out and out.exists() and not arguments.overwrite:
        fix = "Choose another name, or replace it with --overwrite"
        raise refuse(str(out), "", "the file exists, and may hold your corrections", fix)
    found = match_plants(arguments.case, overrides_of(arguments))
    if out:
        if found.suggested is None:
            problem = "the case has a table in policy.boundary.plants, so none is suggested"
            raise refuse("--out", "", problem, "Remove either")
        write_table(out, [pairings_as_table(found.suggested)])
    for notice in found.notices:
        print(printable(f"notice: {notice}"), file=sys.stderr)
    print(json.dumps(_as_json(found)) if arguments.json else "\n\n".join(_paragraphs(found, out)))


def _as_json(found: PlantMatch) -> dict[str, Any]:
    def rows(records: list[Any]) -> list[dict[str, Any]]:
        return [
            {key: finite(v) if isinstance(v, float) else v for key, v in asdict(record).items()}
            for record in records
        ]

    lists: dict[str, list[Any]] = {
        "suggested": found.suggested or [],
        "lacking": found.lacking,
        "unvalued": found.unvalued,
    }
    return {"status": "done"} | {name: rows(records) for name, records in lists.items()}


def _paragraphs(found: PlantMatch, out: Path | None) -> list[str]:
    def shown(value: Any) -> str:
        if isinstance(value, str):
            return value
        return "" if math.isnan(value) else f"{value:g}"

    paragraphs = []
    if found.suggested:
        rows = [asdict(pairing) for pairing in found.suggested]
        cells = [list(rows[0]), *([shown(value) for value in row.values()] for row in rows)]
        paragraphs.append(f"Suggested pairs, to be checked:\n{columns(cells, len(rows[0]))}")
    for title, entries in (
        ("The cuts read these, which this study lacks:", found.lacking),
        ("The cuts give these no value. At their value of stored energy:", found.unvalued),
    ):
        cells = [["term", "plant", "unit", "worth per unit", "in all"]]
        cells += [[w.term, w.plant, w.unit, amount(w.per_unit), amount(w.in_all)] for w in entries]
        if entries:
            paragraphs.append(f"{title}\n{columns(cells, 3)}")
    if not (found.lacking or found.unvalued):
        paragraphs.append("Nothing remains unmatched.")
    if out:
        paragraphs.append(
            printable(f"Wrote {out}. Use it with --set policy.boundary.plants={out.resolve()}")
        )
    return paragraphs
