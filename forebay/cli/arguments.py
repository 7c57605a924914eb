"""The command line's grammar. It imports nothing heavy, so help comes at once."""

from __future__ import annotations

import argparse
import math
from datetime import date

from forebay import __version__


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is no whole number from 1")
    return int(text)


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is no positive number of seconds")


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is no date in the form 2031-03-01") from None


def _settings(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a dotted key of config.json or forebay.toml",
    )
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")


def _case(command: argparse.ArgumentParser, *, out_required: bool) -> None:
    command.add_argument("case", metavar="CASE", help="the case's folder")
    command.add_argument(
        "--out", metavar="STORE", required=out_required, help="where the run is kept"
    )
    command.add_argument("--seed", type=int, metavar="N", help="replace all of the case's seeds")
    command.add_argument(
        "--boundary", metavar="STORE", help="end on this run's cuts, or on a table of cuts"
    )
    command.add_argument("--warm-start", metavar="STORE", help="start from this run's cuts")
    command.add_argument(
        "--retrain", action="store_true", help="with --warm-start: use only its trial points"
    )
    command.add_argument(
        "--overwrite", action="store_true", help="replace the run that the store holds"
    )


def _stopping(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--iterations", type=_count, metavar="N", help="replace the stopping rules by this limit"
    )
    command.add_argument(
        "--time-limit",
        type=_seconds,
        metavar="SECONDS",
        help="replace them by a limit on training time",
    )


def _compute(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--workers", type=_count, metavar="N", help="default: all cores, or one for a small case"
    )
    command.add_argument(
        "--backend", choices=["local", "dask"], default="local", help="where stages are solved"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="forebay",
        description="Plan a hydrothermal power system under uncertain inflow.",
        epilog="Exit codes: 0 done, 2 bad input or usage, 3 infeasible or unsolvable, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"forebay {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, summary: str, *, store: bool = False) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            allow_abbrev=False,
        )
        if store:
            command.add_argument("store", metavar="STORE", help="the run's store")
        return command

    init = add("init", "write an example case")
    init.add_argument("folder", metavar="DIR")
    init.add_argument(
        "--example", default="valley", metavar="NAME", help="which example (default: valley)"
    )

    run = add("run", "validate, fit, sample, train and simulate a case")
    _case(run, out_required=True)
    run.add_argument("--no-simulate", action="store_true", help="stop after training")
    validate = add("validate", "check a case and, with --out, start a store from it")
    _case(validate, out_required=False)
    fit = add("fit", "fit the inflow model and the production planes", store=True)
    sample = add("sample", "draw the opening tree", store=True)
    train = add("train", "train the policy, or go on training it", store=True)
    simulate = add("simulate", "simulate the policy", store=True)
    for command in (run, train):
        _stopping(command)
    for command in (run, train, simulate):
        _compute(command)
    for command in (run, validate, fit, sample, train, simulate):
        _settings(command)

    export = add("export", "write the inflow model and the openings as a case's files", store=True)
    export.add_argument("folder", metavar="DIR")
    export.add_argument(
        "--cuts",
        type=_date,
        metavar="DATE",
        help="also write the cuts that value the state on this date",
    )
    export.add_argument(
        "--node", type=int, metavar="ID", help="with --cuts: the node, where the date has several"
    )
    return parser
