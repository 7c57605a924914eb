"""Logs as one JSON object a line, for collectors that index them."""

from __future__ import annotations

import io
import json
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, suppress
from datetime import UTC, datetime
from typing import Any, TextIO

from forebay.errors import refuse

VARIABLE, FORMATS = "FOREBAY_LOG_FORMAT", ("text", "json")
_ERROR_PREFIX, _NOTICE_PREFIX = "forebay: ", "notice: "
log = logging.getLogger("forebay")


def is_json() -> bool:
    chosen = os.environ.get(VARIABLE, "").strip().lower() or "text"
    if chosen not in FORMATS:
        raise refuse(VARIABLE, "", f"'{chosen}' is no format of logs", "Use text or json")
    return chosen == "json"


def _json_handler(stream: TextIO) -> logging.Handler:
    from pythonjsonlogger.json import JsonFormatter

    class Formatter(JsonFormatter):
        def add_fields(
            self, fields: dict[str, Any], record: logging.LogRecord, message: dict[str, Any]
        ) -> None:
            when = datetime.fromtimestamp(record.created, UTC)
            fields["time"] = when.isoformat(timespec="milliseconds")
            fields |= {"level": record.levelname.lower(), "logger": record.name}
            super().add_fields(fields, record, message)

    handler = logging.StreamHandler(stream)
    handler.setFormatter(Formatter())
    return handler


def replace_console_handlers() -> None:
    """Send all loggers' records to standard error as JSON. Handlers of files stay as they are."""
    root = logging.getLogger()
    for handler in list(root.handlers):
        if getattr(handler, "stream", None) in (sys.stderr, sys.stdout):
            root.removeHandler(handler)
    root.addHandler(_json_handler(sys.stderr))
    log.setLevel(logging.INFO)


class _LinesAsRecords(io.TextIOBase):
    """Stands in for standard error, so that what is printed there becomes records too."""

    def __init__(self, real: TextIO) -> None:
        self._real, self._rest, self._lock = real, "", threading.Lock()
        self._handler = _json_handler(real)

    def fileno(self) -> int:
        return self._real.fileno()

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        with self._lock:
            *lines, self._rest = (self._rest + text).split("\n")
            for line in filter(str.strip, lines):
                self._pass_on(line)
        return len(text)

    def _pass_on(self, line: str) -> None:
        if _as_record(line):  # a handler's, or a child process's
            self._real.write(f"{line}\n")
            self._real.flush()
            return
        level = logging.WARNING if line.startswith(_NOTICE_PREFIX) else logging.INFO
        message = line.removeprefix(_NOTICE_PREFIX)
        self._handler.emit(logging.LogRecord(log.name, level, "", 0, message, None, None))


@contextmanager
def in_format(chosen: str) -> Iterator[None]:
    """Set the format of this process's standard error, and that of the flow runs that it starts."""
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = chosen
    try:
        with _as_json() if is_json() else nullcontext():
            yield
    finally:
        if before is None:
            del os.environ[VARIABLE]
        else:
            os.environ[VARIABLE] = before


@contextmanager
def _as_json() -> Iterator[None]:
    root, real = logging.getLogger(), sys.stderr
    handlers, level = list(root.handlers), log.level
    logging.captureWarnings(True)
    replace_console_handlers()
    try:
        with redirect_stderr(_LinesAsRecords(real)):
            yield
    except Exception as error:
        log.critical("%s: %s", type(error).__name__, error, exc_info=True)
        raise SystemExit(1) from None
    finally:
        root.handlers[:] = handlers
        log.setLevel(level)
        logging.captureWarnings(False)


def _as_record(line: str) -> dict[str, Any] | None:
    with suppress(ValueError):
        record = json.loads(line) if line.startswith("{") else {}
        if {"time", "level", "message"} <= record.keys():
            return dict(record)
    return None


def last_error(text: str) -> str:
    """Return the message with which a command failed, from the end of its log in either format."""
    records = filter(None, map(_as_record, reversed(text.splitlines())))
    for record in records:
        if record["level"] in ("error", "critical"):
            return str(record["message"])
    _, found, message = text.rpartition(_ERROR_PREFIX)
    return message.strip() if found else ""
