"""The tasks that begin and end a dated run. Beginning settles the inputs that it then keeps."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass

from forebay.tasks.steps import retried
from prefect import get_run_logger

from forebay.errors import InputError, refuse
from forebay.store import latest
from forebay.store.dated import DatedRuns
from forebay.store.latest import LATEST, RunRecord
from forebay.store.objects import read_file
from forebay.store.store import Store

OBSERVED, WARM_START, BOUNDARY = "observed.path", "policy.warm_start.path", "policy.boundary.path"
Inputs = dict[str, str]  # dotted settings


@dataclass(frozen=True)
class ScheduledRun:
    out: str
    name: str


@retried
def begin(run: ScheduledRun, wanted: dict[str, Inputs], parameters_hash: str) -> RunRecord:
    """Return the run's record, with the inputs that each of its studies is to use.

    A run that has begun keeps its inputs, unless it failed on them: then it takes them anew.
    """
    runs = DatedRuns(run.out)
    # Under the lock, no pruning can come between choosing a warm start and recording it.
    with runs.locked():
        record = latest.read_record(runs.out, run.name)
        if record and record.state == "finished":
            if record.parameters_hash != parameters_hash:
                problem = "it holds a finished run with other parameters"
                raise refuse(f"{runs.out}/{run.name}", "", problem, "Start a new run")
            return record
        before = record.studies if record else {}
        kept = {} if record and record.bad_input else before
        studies = {
            study: kept[study] if study in kept else _settled(runs, run.name, study, inputs)
            for study, inputs in wanted.items()
        }
        for study in kept.keys() & wanted.keys():
            _say_if_changed(wanted[study].get(OBSERVED), kept[study].get(OBSERVED))
        _discard_outdated(runs, run.name, before, studies)
        return runs.begin(run.name, studies, parameters_hash)


def _settled(runs: DatedRuns, run: str, study: str, wanted: Inputs) -> Inputs:
    """Replace each input that may change by one that cannot."""
    inputs = dict(wanted)
    if OBSERVED in inputs:
        if (data := read_file(inputs[OBSERVED])) is None:
            fix = "Put it there and retry the run, or correct `observed`"
            raise refuse(inputs[OBSERVED], "", "there is no such table of observations", fix)
        inputs[OBSERVED] = runs.keep_copy(run, os.path.basename(inputs[OBSERVED]), data)
    if inputs.get(WARM_START) == LATEST:
        del inputs[WARM_START]
        if source := _last_policy(latest.store_in(runs.out, run, study)):
            inputs[WARM_START] = source
        else:
            get_run_logger().info("%s starts cold: no earlier run has finished.", study or "It")
    for key in inputs.keys() & {WARM_START, BOUNDARY}:
        inputs[key] = latest.real_name(inputs[key])
    return inputs


def _last_policy(store: str) -> str | None:
    """A finished run that somebody has since emptied by hand must not fail all later ones."""
    source = latest.run_before(store)
    while source and "train" not in Store(source).steps:
        source = latest.run_before(source)
    return source


def _say_if_changed(original: str | None, copy: str | None) -> None:
    if original and copy:
        with suppress(InputError):
            if read_file(original) == read_file(copy):
                return
        get_run_logger().warning(
            "%s has changed since this run began. The run keeps to its copy, %s.", original, copy
        )


def _discard_outdated(
    runs: DatedRuns, run: str, before: dict[str, Inputs], studies: dict[str, Inputs]
) -> None:
    """Empty the first store whose inputs are new, and those after it, which may end on its cuts."""
    is_outdated = False
    for study, inputs in studies.items():
        is_outdated = is_outdated or before.get(study, inputs) != inputs
        if is_outdated and latest.has_root(location := latest.store_in(runs.out, run, study)):
            get_run_logger().info("%s starts afresh, on the corrected inputs.", location)
            with Store(location).claimed() as store:
                store.discard_from("validate")


@retried
def finish(run: ScheduledRun) -> None:
    DatedRuns(run.out).finish(run.name)
