"""What the commands that backtest share: their arguments, and the printed comparison."""

from __future__ import annotations

import json
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from forebay.cli.arguments import count
from forebay.cli.questions import columns
from forebay.cli.text import printable

if TYPE_CHECKING:
    from forebay.questions.backtest.policies import Trial


def year_span(text: str) -> tuple[int, int]:
    if span := re.fullmatch(r"(?P<first>\d{1,4})(?:-(?P<last>\d{1,4}))?", text.strip()):
        first, last = int(span["first"]), int(span["last"] or span["first"])
        if first <= last:
            return first, last
    raise ArgumentTypeError(f"'{text}' is no year or span of years, such as 1931-1985")


def add_trial(command: ArgumentParser) -> None:
    command.add_argument("--years", type=year_span, metavar="A-B", help="the years to test on")
    command.add_argument(
        "--policy-year",
        type=count,
        metavar="N",
        help="use this year's cuts; default: the middle one",
    )
    command.add_argument(
        "--viterbi",
        action="store_true",
        help="decode regimes with hindsight, which sees the future",
    )
    command.add_argument("--no-foresight", action="store_true", help="leave out perfect foresight")


def trial_of(arguments: Namespace) -> Trial:
    from forebay.questions.backtest.policies import Trial

    return Trial(
        arguments.years, arguments.policy_year, arguments.viterbi, not arguments.no_foresight
    )


def show(found: dict[str, Any], as_json: bool) -> None:
    from forebay.questions.backtest import comparison_text as text

    if as_json:
        print(json.dumps({"status": "done"} | found, allow_nan=False))
        return
    rows = [row for table in text.tables(found) for row in ([""] * len(table[0]), *table)]
    closing = [*text.gains(found), text.BASIS, *found["notes"]]
    print(f"Backtest of {text.heading(found)}\n{columns(rows, text_columns=1)}\n")
    print(printable("\n".join(closing)))
