"""The entry point: parses, runs one command, and turns failures into messages and exit codes."""

from __future__ import annotations

import json
import math
import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Sequence

from forebay import logs
from forebay.cli.commands import build_parser
from forebay.cli.text import printable
from forebay.errors import ForebayError

_ECHO_SECONDS = 3.0


def _stop_on_signals() -> None:
    signalled_at = -math.inf

    def interrupt(*_: object) -> None:
        # Launchers often pass a signal on twice, and the echo must not cut the checkpoint short.
        nonlocal signalled_at
        if time.monotonic() - signalled_at > _ECHO_SECONDS:
            signalled_at = time.monotonic()
            raise KeyboardInterrupt

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, interrupt)


def main(argv: Sequence[str] | None = None) -> int:
    # The processor time used so far is the interpreter's own start.
    started = time.monotonic() - (time.process_time() if argv is None else 0.0)
    arguments = build_parser().parse_args(argv)
    if argv is None:
        # Work is spread over whole solves, so threads inside linear algebra would only compete.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        _stop_on_signals()
    try:
        chosen = getattr(arguments, "log_format", None)
        is_json = chosen == "json" if chosen else logs.is_json()
    except ForebayError as error:
        print(f"forebay: {printable(str(error))}", file=sys.stderr)
        return error.exit_code
    with logs.in_format("json" if is_json else "text"):
        return _execute(arguments, started)


def _execute(arguments: Namespace, started: float) -> int:
    try:
        arguments.execute(arguments, started)
    except ForebayError as error:
        status, code, message = error.status, error.exit_code, str(error)
    except KeyboardInterrupt:
        status, code, message = (
            "interrupted",
            1,
            "Stopped. The same command goes on from the last checkpoint.",
        )
    except OSError as error:
        status, code, message = (
            "error",
            1,
            f"{error.filename or 'system'}: {error.strerror or error}",
        )
    except MemoryError:
        status, code, message = (
            "error",
            1,
            "Out of memory. The same command goes on from the last checkpoint.",
        )
    else:
        return 0
    if logs.is_json():
        logs.log.error("%s", message, extra={"status": status, "exit_code": code})
    else:
        print(f"forebay: {printable(message)}", file=sys.stderr)
    if getattr(arguments, "json", False):
        nothing: dict[str, object] = {
            "lower_bound": None,
            "iterations": 0,
            "train_seconds": 0.0,
            "history": [],
        }
        print(json.dumps({"status": status, "message": message} | nothing))
    return code
