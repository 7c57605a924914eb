"""What all flows do around their steps: dates, observations, warm starts, alerts and pruning."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from forebay.flows import alerts
from forebay.flows.alerts import Trouble
from forebay.tasks import dated
from forebay.tasks.dated import BOUNDARY, OBSERVED, WARM_START, Inputs, ScheduledRun
from forebay.tasks.steps import retried
from prefect import get_run_logger
from prefect.runtime import flow_run

from forebay import arguments
from forebay.errors import ForebayError, InfeasibleError, InputError, refuse
from forebay.pipeline.study import as_overrides
from forebay.results.checks import checks_of
from forebay.store.claims import StoreInUse
from forebay.store.dated import DatedRuns
from forebay.store.latest import LATEST, run_name, through_pointer
from forebay.store.objects import is_url, without_credentials
from forebay.store.pruning import prune
from forebay.store.store import Store

SCHEDULED, _DATE = "scheduled", "{date}"
_START, _ALIGN = "horizon.start", "horizon.align"
OF_THE_DAY = (_START, _ALIGN, OBSERVED)  # the settings by which a run changes its case
Settings = dict[str, Any]


class ChecksFail(ForebayError):
    """A run that was required to pass its own checks did not."""


@dataclass(frozen=True)
class FlowStudy:
    """One of the studies of a flow run."""

    case: str
    settings: Settings
    rules: str | None
    observed: str | None = None


@dataclass(frozen=True, kw_only=True)
class Routine:
    """The parameters that all flows share. `flows.study` describes them."""

    out: str
    dated: bool = False
    start: str | date | None = None
    timezone: str = "UTC"
    observed: str | None = None
    warm_start: str | None = None
    keep_runs: int | None = None
    keep_days: float | None = None
    require_checks: bool = False

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Routine:
        """Pick them out of a flow's parameters."""
        return cls(**{f.name: parameters[f.name] for f in fields(cls) if f.name in parameters})

    def check(self) -> None:
        self._first_day(datetime.now(self._zone()))
        needs_dates = {
            "warm_start": self.warm_start == LATEST,
            "keep_runs": self.keep_runs is not None,
            "keep_days": self.keep_days is not None,
        }
        for name, is_given in needs_dates.items():
            if is_given and not self.dated:
                raise refuse(name, "", "there are no earlier runs without `dated`", "Set it too")

    def _zone(self) -> ZoneInfo:
        try:
            return ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            fix = "Give one such as America/Sao_Paulo"
            raise refuse("timezone", "", f"'{self.timezone}' is no time zone", fix) from None

    def _first_day(self, scheduled: datetime) -> date:
        if self.start in (None, SCHEDULED):
            return scheduled.astimezone(self._zone()).date()
        try:
            return arguments.first_day(self.start, "start")
        except InputError:
            fix = f'Give "{SCHEDULED}", or a date such as 2031-03-03'
            raise refuse("start", "", f"'{self.start}' is no date", fix) from None

    def run(
        self,
        members: Callable[[], dict[str, FlowStudy]],
        solve: Callable[[str, dict[str, Settings]], None],
    ) -> dict[str, str]:
        """Call `solve` with the run's folder and each study's settings, and return their stores."""
        # The time is the scheduled one, so a run that starts late or again keeps its store and date.
        scheduled, out = flow_run.scheduled_start_time, self.out.rstrip("/")
        run = ScheduledRun(out, run_name(scheduled)) if self.dated else None
        try:
            alerts.forget_earlier_failure()
            self.check()
            stores = self._complete(members(), solve, run, self._first_day(scheduled))
        except Exception as error:
            alerts.tell_of_this_run(Trouble.FAILED, alerts.cause_of(error))
            if run and not isinstance(error, StoreInUse):
                _record_failure(run, error)
            raise
        if self.keep_runs or self.keep_days:
            self._prune()
        return stores

    def _complete(
        self,
        members: dict[str, FlowStudy],
        solve: Callable[[str, dict[str, Settings]], None],
        run: ScheduledRun | None,
        day: date,
    ) -> dict[str, str]:
        folder = f"{run.out}/{run.name}" if run else self.out.rstrip("/")
        stores = {name: through_pointer(f"{folder}/{name}".rstrip("/")) for name in members}
        inputs = wanted = {name: self._inputs(name, own, day) for name, own in members.items()}
        if run:
            record = dated.begin(run, wanted, _hash(members, wanted))
            if record.state == "finished":
                get_run_logger().info("%s has finished already, and is left as it is.", folder)
                dated.finish(run)
                return stores
            inputs = record.studies
        try:
            solve(folder, {name: own.settings | inputs[name] for name, own in members.items()})
        except InputError as error:
            _name_originals(error, inputs, wanted)
            raise
        if failed := failed_checks(stores):
            if self.require_checks:
                raise ChecksFail(f"It fails its own checks. {failed}")
            alerts.tell_of_this_run(Trouble.CHECKS_FAILED, failed)
        if run:
            dated.finish(run)
        return stores

    def _inputs(self, name: str, member: FlowStudy, day: date) -> Inputs:
        """Return the settings that depend on the day, or on what other runs have left."""
        observed = member.observed or self.observed
        inputs: Inputs = as_overrides(observed=observed and observed.replace(_DATE, str(day)))
        if self.start is not None and _START not in member.settings:
            inputs[_START] = day.isoformat()
            if self.start == SCHEDULED and _ALIGN not in member.settings:
                inputs[_ALIGN] = "stage"
        # A relative path among the settings counts from the case's folder, and is left to the case.
        for key in member.settings.keys() & {OBSERVED, WARM_START, BOUNDARY} - inputs.keys():
            path = member.settings[key]
            if isinstance(path, str) and (is_url(path) or os.path.isabs(path)):
                inputs[key] = path
        if self._starts_from_own_runs():
            inputs[WARM_START] = LATEST
        elif self.warm_start is not None:
            source = f"{self.warm_start.rstrip('/')}/{name}".rstrip("/")
            inputs |= as_overrides(warm_start=source)
        return {key: without_credentials(value) for key, value in inputs.items()}

    def _starts_from_own_runs(self) -> bool:
        out, source = self.out.rstrip("/"), (self.warm_start or "").rstrip("/")
        return self.dated and source in (LATEST, out, f"{out}/{LATEST}")

    def _prune(self) -> None:
        try:
            for outcome in prune(self.out, self.keep_runs, self.keep_days):
                if outcome.removed:
                    get_run_logger().info("Removed the old run %s.", outcome.run)
        except (ForebayError, OSError) as error:
            get_run_logger().warning("The run is complete, but pruning failed: %s", error)


def check_parameters(parameters: Mapping[str, Any]) -> None:
    """Refuse now what would fail each run of a schedule with these parameters."""
    Routine.of(parameters).check()


def _hash(members: dict[str, FlowStudy], inputs: dict[str, Inputs]) -> str:
    content = [[asdict(own), name, inputs[name]] for name, own in members.items()]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def _name_originals(error: InputError, used: dict[str, Inputs], wanted: dict[str, Inputs]) -> None:
    """A fault in the run's copy of the observations is to be mended in the operator's file."""
    for name, inputs in used.items():
        if (copy := inputs.get(OBSERVED)) and (original := wanted[name].get(OBSERVED)):
            error.args = error.issues = tuple(
                replace(
                    issue,
                    file=issue.file.replace(copy, original),
                    problem=issue.problem.replace(copy, original),
                )
                for issue in error.issues
            )


@retried
def failed_checks(stores: dict[str, str]) -> str:
    """Return the checks that the studies fail, in words."""
    return " ".join(
        f"{check.title}{f' in {name}' if name else ''}: {check.detail}"
        for name, store in stores.items()
        for check in checks_of(Store(store))
        if check.holds is False
    )


def _record_failure(run: ScheduledRun, error: Exception) -> None:
    bad_input = isinstance(error, InputError | InfeasibleError | ChecksFail)
    with suppress(ForebayError):  # the storage may be what failed
        DatedRuns(run.out).fail(run.name, alerts.cause_of(error), bad_input=bad_input)
