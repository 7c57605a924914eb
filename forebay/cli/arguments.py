"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import math
from datetime import date
from functools import partial


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is no whole number from 1")
    return int(text)


def positive(unit: str, text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is no positive number of {unit}")


def iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is no date in the form 2031-03-01") from None


def add_settings(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a dotted key of config.json or forebay.toml",
    )
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_case(
    command: argparse.ArgumentParser, *, out_required: bool, out: str = "where the run is kept"
) -> None:
    command.add_argument("case", metavar="CASE", help="the case's folder")
    command.add_argument("--out", metavar="STORE", required=out_required, help=out)
    command.add_argument("--seed", type=int, metavar="N", help="replace all of the case's seeds")
    command.add_argument(
        "--boundary", metavar="STORE", help="end on this run's cuts, a Novomodelo policy or a table"
    )
    command.add_argument("--start", metavar="DATE", help="drop the stages before this date")
    command.add_argument(
        "--observed", metavar="TABLE", help="start from these observed inflows and storage"
    )
    command.add_argument(
        "--warm-start", metavar="STORE", help="start from this run's cuts and trial points"
    )
    command.add_argument(
        "--retrain", action="store_true", help="with --warm-start: use only its trial points"
    )
    command.add_argument(
        "--overwrite", action="store_true", help="replace the run that the store holds"
    )
    command.add_argument(
        "--rules", metavar="FILE.py[:FUNCTION]", help="add your own rules; or MODULE:FUNCTION"
    )


def add_stopping(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--iterations", type=count, metavar="N", help="replace the stopping rules by this limit"
    )
    command.add_argument(
        "--time-limit",
        type=partial(positive, "seconds"),
        metavar="SECONDS",
        help="replace them by a limit on training time",
    )
    command.add_argument(
        "--gap",
        type=lambda text: positive("percent", text.removesuffix("%")),
        metavar="PERCENT",
        help="replace them by a target for the policy's distance from the bound",
    )


def add_store(command: argparse.ArgumentParser) -> None:
    command.add_argument("store", metavar="STORE", help="the run's store")
