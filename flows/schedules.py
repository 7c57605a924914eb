"""The file that `forebay serve` reads."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, Self

from forebay.flows.studies import Name, chain, study, sweep
from prefect import Flow
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.exceptions import ParameterTypeError
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from forebay.errors import InputError, InputIssue, refuse, suggest
from forebay.store.objects import without_credentials

FLOWS: dict[str, Flow[..., Any]] = {"study": study, "chain": chain, "sweep": sweep}
# Intervals count from a fixed Monday, so that restarting does not shift them.
_ANCHOR = datetime(2001, 1, 1, tzinfo=UTC)


class Schedule(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name
    flow: Literal["study", "chain", "sweep"] = "study"
    cron: str | None = None
    interval_seconds: float | None = Field(None, ge=1, le=1e9)
    timezone: str = "UTC"
    parameters: dict[str, Any]

    @model_validator(mode="after")
    def _has_one_timing(self) -> Self:
        if (self.cron is None) == (self.interval_seconds is None):
            raise ValueError("give either cron or interval_seconds")
        self.timing()
        return self

    def timing(self) -> CronSchedule | IntervalSchedule:
        if self.interval_seconds is None:
            return CronSchedule(cron=self.cron or "", timezone=self.timezone)
        interval = timedelta(seconds=self.interval_seconds)
        return IntervalSchedule(interval=interval, anchor_date=_ANCHOR, timezone=self.timezone)


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    schedules: list[Schedule] = Field(min_length=1)


def read_schedules(path: Path) -> list[Schedule]:
    """Read TOML or JSON, and check each flow's parameters now, and not when it first fires."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        content = json.loads(text) if path.suffix == ".json" else tomllib.loads(text)
    except (OSError, ValueError) as error:
        problem = f"it cannot be read: {getattr(error, 'strerror', error)}"
        raise refuse(str(path), "", problem, "Give a TOML or JSON file of schedules") from None
    try:
        schedules = _File.model_validate(content).schedules
    except ValidationError as error:
        raise InputError(
            *(InputIssue(str(path), ".".join(map(str, e["loc"])), e["msg"]) for e in error.errors())
        ) from None
    names = [schedule.name for schedule in schedules]
    issues = [
        InputIssue(str(path), name, "two schedules have this name", "Rename one")
        for name in sorted({name for name in names if names.count(name) > 1})
    ]
    issues += [issue for schedule in schedules for issue in _check(str(path), schedule)]
    if issues:
        raise InputError(*issues)
    return schedules


def _check(file: str, schedule: Schedule) -> Iterator[InputIssue]:
    flow, given = FLOWS[schedule.flow], schedule.parameters
    for text in _texts(given):
        without_credentials(text)
    known, place = flow.parameters.properties, f"{schedule.name}, parameters"
    wrong = [(name, "it is unknown", suggest(name, known)) for name in given if name not in known]
    wrong += [
        (name, "it is missing", "Add it") for name in flow.parameters.required if name not in given
    ]
    for name, problem, fix in wrong:
        yield InputIssue(file, f"{place}.{name}", problem, fix)
    if not wrong:
        try:
            flow.validate_parameters(given)
        except ParameterTypeError as error:
            yield InputIssue(file, place, " ".join(str(error).split("\n")[1:]).strip(" -"))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
