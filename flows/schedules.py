"""The file that `forebay serve` reads."""

from __future__ import annotations

import asyncio
import json
import re
import tomllib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import combinations
from pathlib import Path, PurePosixPath
from typing import Any, Literal, Self

from forebay.flows.restarts import study_names
from forebay.flows.routine import check_parameters
from forebay.flows.studies import Name, chain, name_clash, study, sweep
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
    timezone: str = Field("UTC", min_length=1)
    start_within_seconds: float = Field(3600, gt=0, le=1e9)
    finish_within_seconds: float = Field(86400, gt=0, le=1e9)
    parameters: dict[str, Any]

    @model_validator(mode="after")
    def _has_one_timing(self) -> Self:
        if (self.cron is None) == (self.interval_seconds is None):
            raise ValueError("give either cron or interval_seconds")
        try:
            self.timing()
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        if self.cron and _never_fires(self.cron):
            raise ValueError(f"the cron '{self.cron}' names a day that its months do not have")
        return self

    def flow_parameters(self) -> dict[str, Any]:
        return {"dated": True, "timezone": self.timezone} | self.parameters

    def timing(self) -> CronSchedule | IntervalSchedule:
        if self.interval_seconds is None:
            return CronSchedule(cron=self.cron or "", timezone=self.timezone)
        interval = timedelta(seconds=self.interval_seconds)
        return IntervalSchedule(interval=interval, anchor_date=_ANCHOR, timezone=self.timezone)


def _never_fires(cron: str) -> bool:
    """Prefect accepts 30 February, and then schedules nothing."""
    if not re.match(r"\s*\S+\s+\S+\s+3[01]", cron):
        return False
    # This brings in Prefect's whole server, so only a late day of the month pays for it.
    from prefect.server.schemas import schedules

    try:
        return not asyncio.run(schedules.CronSchedule(cron=cron).get_dates(n=1))
    except ValueError:
        return True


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
    if issues := issues or list(_shared_places(str(path), schedules)):
        raise InputError(*issues)
    return schedules


def _shared_places(file: str, schedules: list[Schedule]) -> Iterator[InputIssue]:
    """Runs that fall due together would write one dated store, and all would share one pointer."""
    for first, second in combinations(schedules, 2):
        one, other = _as_read(first), _as_read(second)
        if _place(one["out"]) == _place(other["out"]) and (one["dated"] or other["dated"]):
            problem = f"the schedule {first.name} keeps its runs in the same place"
            fix = "Give each schedule an `out` of its own"
            yield InputIssue(file, f"{second.name}, parameters.out", problem, fix)


def _place(out: str) -> str:
    """Return one spelling for all that name the same folder or prefix."""
    scheme, _, rest = out.rpartition("://")
    if scheme.lower() in ("", "file"):
        return str(Path(rest).resolve())
    return f"{scheme.lower().replace('s3a', 's3')}://{PurePosixPath(rest)}"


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
    if wrong:
        return
    try:
        check_parameters(_as_read(schedule))
    except ParameterTypeError as error:
        yield InputIssue(file, place, " ".join(str(error).split("\n")[1:]).strip(" -"))
    except InputError as error:
        for issue in error.issues:
            yield InputIssue(file, f"{place}.{issue.file}", issue.problem, issue.fix)
    else:
        if clash := name_clash(study_names(given)):
            yield InputIssue(file, place, clash.problem, clash.fix)


def _as_read(schedule: Schedule) -> dict[str, Any]:
    """Return the parameters as the flow will see them, in which "false" is no longer text."""
    return FLOWS[schedule.flow].validate_parameters(schedule.flow_parameters())


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
