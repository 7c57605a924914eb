"""Removing old dated runs. Only what Forebay wrote is deleted, and only from stores."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from forebay.errors import InputError, refuse
from forebay.store import claims
from forebay.store.dated import DatedRuns
from forebay.store.latest import (
    RECORDS,
    RunRecord,
    has_root,
    read_pointer,
    read_record,
    record_key,
    recorded_runs,
    scheduled_time,
)
from forebay.store.objects import ROOT, Objects
from forebay.store.store import REPORT, STEPS, Store

# A run that was killed and never taken up again would otherwise be kept for ever.
ABANDONED_AFTER = timedelta(days=30)
_WHAT_IFS, _INNER_STORES = "what_if", ("backtest", "mean_price")
_OWN = {REPORT, _WHAT_IFS, *_INNER_STORES, *(folder for own in STEPS.values() for folder in own)}


@dataclass(frozen=True)
class PruneOutcome:
    run: str
    removed: bool
    reason: str


def prune(
    out: str, keep_runs: int | None, keep_days: float | None, *, dry_run: bool = False
) -> list[PruneOutcome]:
    """Remove the runs that neither rule keeps, and say what became of each, newest first.

    `keep_runs` counts finished runs, and spares the unfinished ones among and after them.
    `keep_days` counts from a run's scheduled time until now.
    """
    if keep_runs is None and keep_days is None:
        raise refuse("prune", "", "no rule is given", "Give --keep-runs, --keep-days or both")
    objects = Objects(out)
    names = {*filter(scheduled_time, objects.children()), *recorded_runs(objects.location)}
    if not names:
        fix = "Give the `out` of a schedule, which holds runs such as 2031-03-03T060000Z"
        raise refuse(objects.location, "", "there are no dated runs here", fix)
    runs, now = DatedRuns(objects.location), datetime.now(UTC)
    outcomes, newer_finished = [], 0
    for name in sorted(names, reverse=True):
        age_days = (now - (scheduled_time(name) or now)) / timedelta(days=1)
        is_finished = _is_finished(runs, name)
        if is_finished and not newer_finished:
            outcomes.append(PruneOutcome(name, False, "it is the latest"))
        elif keep_runs is not None and newer_finished < keep_runs:
            outcomes.append(
                PruneOutcome(name, False, f"it is within the last {keep_runs} finished")
            )
        elif keep_days is not None and age_days < keep_days:
            outcomes.append(PruneOutcome(name, False, f"it is under {keep_days:g} days old"))
        else:
            outcomes.append(_remove_if_free(runs, name, dry_run))
        newer_finished += int(is_finished)
    return outcomes


def _is_finished(runs: DatedRuns, name: str) -> bool:
    if record := read_record(runs.out, name):
        return record.state == "finished" and bool(_stores_of(runs, name))
    # An earlier release kept no records, and wrote a store's report last.
    stores = [store for store in _stores_of(runs, name) if "train" in store.steps]
    return bool(stores) and all(REPORT in store.objects.children() for store in stores)


def _stores_of(runs: DatedRuns, name: str) -> list[Store]:
    """Return the run's stores. A link on disk leads to somebody else's data."""
    folder = f"{runs.out}/{name}"
    places = [folder]
    if not has_root(folder):
        places = [f"{folder}/{child}" for child in runs.objects.children(name)]
    stores = []
    for place in places:
        if not (os.path.islink(folder) or os.path.islink(place)) and has_root(place):
            with suppress(InputError):  # another program's Zarr, or a later format
                stores.append(Store(place))
    return stores


def _remove_if_free(runs: DatedRuns, name: str, dry_run: bool) -> PruneOutcome:
    with ExitStack() as lock:
        if not dry_run:
            lock.enter_context(runs.locked())
        stores = _stores_of(runs, name)
        if reason := _why_needed(runs, name):
            return PruneOutcome(name, False, reason)
        if not stores and read_record(runs.out, name) is None:
            return PruneOutcome(name, False, "it is no Forebay store")
        is_free = not any(claims.is_held(own.objects) for own in _with_inner(stores))
        if is_free and not dry_run:
            is_free = _delete(stores)
        if not is_free:
            return PruneOutcome(name, False, "it is being written")
        if not dry_run:
            runs.objects.delete_under(f"{RECORDS}/{name}")
            runs.objects.delete([record_key(name)])
            if runs.objects.folder and stores:
                _remove_empty_folders(runs.objects.folder / name)
    return PruneOutcome(name, True, "no rule keeps it")


def _why_needed(runs: DatedRuns, name: str) -> str | None:
    if (pointer := read_pointer(runs.out)) and pointer.run == name:
        return "it is the latest"
    folder = f"{runs.out}/{name}"
    for record in _under_way(runs.out):
        if record.run == name:
            return "it is under way"
        sources = (path for settings in record.studies.values() for path in settings.values())
        if any(f"{path}/".startswith(f"{folder}/") for path in sources):
            return f"the run {record.run} starts from it"
    return None


def _under_way(out: str) -> Iterator[RunRecord]:
    records = Objects(out).each(lambda name: read_record(out, name), recorded_runs(out))
    for record in filter(None, records):
        age = datetime.now(UTC) - datetime.fromisoformat(record.began_at)
        if record.state == "running" and age < ABANDONED_AFTER:
            yield record


def _with_inner(stores: list[Store]) -> Iterator[Store]:
    """Yield the stores, and those of their what-ifs and backtests, which have claims of their own."""
    for store in stores:
        yield store
        what_ifs = (f"{_WHAT_IFS}/{name}" for name in store.objects.children(_WHAT_IFS))
        places = (f"{store.location}/{inner}" for inner in (*_INNER_STORES, *what_ifs))
        yield from map(Store, filter(has_root, places))


def _delete(stores: list[Store]) -> bool:
    """Delete all of the stores or, if another process is writing any, none."""
    with ExitStack() as held:
        try:
            for store in _with_inner(stores):
                held.enter_context(store.claimed())
        except claims.StoreInUse:
            return False
        for store in stores:
            store.discard_from("validate")
    # The root goes last, so that what an interrupted deletion leaves is still known for a store.
    for store in stores:
        keys = store.objects.sizes()
        store.objects.delete([k for k in keys if k.partition("/")[0] in {*_OWN, claims.FOLDER}])
        store.objects.delete([ROOT])
    return True


def _remove_empty_folders(top: Path) -> None:
    for folder, _, _ in os.walk(top, topdown=False):
        with suppress(OSError):
            os.rmdir(folder)
