"""All five steps in one call."""

from __future__ import annotations

import os
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from forebay import arguments
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Overrides
from forebay.pipeline.observer import Observer
from forebay.pipeline.prepare import fit, sample, validated
from forebay.pipeline.simulate import simulate
from forebay.pipeline.train import train
from forebay.store.objects import is_url
from forebay.store.store import Store
from forebay.study.rules.naming import RulesLike

if TYPE_CHECKING:
    from forebay.runs import Run

Location = str | os.PathLike[str]


def as_overrides(
    settings: Overrides = None,
    *,
    seed: int | None = None,
    iterations: int | None = None,
    time_limit: float | timedelta | None = None,
    gap: float | None = None,
    boundary: Location | Run | None = None,
    warm_start: Location | Run | None = None,
    retrain: bool = False,
    start: date | str | None = None,
    observed: Location | None = None,
) -> dict[str, Any]:
    """Return the dotted settings that the common options stand for."""
    overrides = arguments.settings(settings)
    if seed is not None:
        overrides["seed"] = arguments.whole(seed, "seed")
    rules: list[dict[str, Any]] = []
    if iterations is not None:
        limit = arguments.count(iterations, "iterations")
        rules.append({"type": "iteration_limit", "limit": limit})
    if time_limit is not None:
        rules.append({"type": "time_limit", "seconds": arguments.seconds(time_limit, "time_limit")})
    if gap is not None:
        rules.append({"type": "gap", "relative_tolerance": _percent(gap)})
    if rules:
        overrides |= {"training.stopping_rules": rules, "training.stopping_mode": "any"}
    if start is not None:
        overrides["horizon.start"] = arguments.first_day(start, "start").isoformat()
    places = {"policy.boundary": boundary, "policy.warm_start": warm_start, "observed": observed}
    for key, given in places.items():
        if given is not None:
            path = arguments.location(given, key.removeprefix("policy."))
            overrides[f"{key}.path"] = path if is_url(path) else os.path.abspath(path)
    if arguments.flag(retrain, "retrain"):
        overrides["policy.warm_start.use"] = "trial_points"
    return overrides


def _percent(gap: Any) -> float:
    fix = "Give a positive number of percent, such as 1"
    if (percent := arguments.number(gap, "gap", fix)) <= 0:
        raise arguments.wrong("gap", gap, fix)
    return percent


def run_study(
    case: Location,
    out: Location,
    *,
    overrides: Overrides = None,
    with_simulation: bool = True,
    overwrite: bool = False,
    compute: Compute | None = None,
    observer: Observer | None = None,
    rules: RulesLike | None = None,
) -> Store:
    observer = observer or Observer()
    with (
        compute or Compute() as compute,
        validated(case, out, overrides, overwrite, observer, rules) as store,
    ):
        simulates = with_simulation and store.attrs["settings"]["simulation"]["enabled"]
        fit(store, observer=observer)
        sample(store, observer=observer)
        train(store, compute=compute, observer=observer, measure=not simulates)
        if simulates:
            simulate(store, compute=compute, observer=observer)
    return store
