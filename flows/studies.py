"""The flows. A rerun with the same parameters skips what its stores hold, and resumes training."""

from collections.abc import Sequence
from datetime import UTC
from typing import Annotated, Any

from forebay.flows.artifacts import publish
from forebay.flows.restarts import restart_if_served
from prefect import flow
from prefect.runtime import flow_run
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from forebay import tasks
from forebay.errors import refuse
from forebay.pipeline.study import as_overrides
from forebay.store.store import Store

# A name becomes one folder of a path.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")]
SHARED = "_shared"


class Link(BaseModel):
    """One study of a chain."""

    model_config = ConfigDict(extra="forbid")

    name: Name
    case: str
    settings: dict[str, Any] = {}
    iterations: PositiveInt | None = None
    time_limit: PositiveFloat | None = None
    simulate: bool = True


def _place(out: str, dated: bool) -> str:
    """The time is the scheduled one, so a run that starts late or starts again keeps its store."""
    if not dated:
        return out.rstrip("/")
    return f"{out.rstrip('/')}/{flow_run.scheduled_start_time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"


def _solve(store: str, simulate: bool, scheduler: str | None, workers: int | None) -> str:
    """Take a store from its inflow model to its results."""
    tasks.sample(store)
    tasks.train(store, scheduler, workers)
    if simulate and Store(store).attrs["settings"]["simulation"]["enabled"]:
        tasks.simulate(store, scheduler, workers)
    publish(store)
    return tasks.report(store)


@flow(name="forebay-study", on_crashed=[restart_if_served])
def study(
    case: str,
    out: str,
    settings: dict[str, Any] | None = None,
    iterations: PositiveInt | None = None,
    time_limit: PositiveFloat | None = None,
    boundary: str | None = None,
    simulate: bool = True,
    scheduler: str | None = None,
    workers: PositiveInt | None = None,
    overwrite: bool = False,
    dated: bool = False,
) -> str:
    """Run one study, and return its store."""
    overrides = as_overrides(
        settings, iterations=iterations, time_limit=time_limit, boundary=boundary
    )
    store = tasks.validate(case, _place(out, dated), overrides, overwrite)
    return _solve(tasks.fit(store), simulate, scheduler, workers)


@flow(name="forebay-chain", on_crashed=[restart_if_served])
def chain(
    studies: Annotated[list[Link], Field(min_length=1)],
    out: str,
    scheduler: str | None = None,
    workers: PositiveInt | None = None,
    overwrite: bool = False,
    dated: bool = False,
) -> dict[str, str]:
    """Run studies from the longest to the shortest, each ending on the cuts of the one before."""
    _require_distinct([link.name for link in studies])
    stores, boundary, out = {}, None, _place(out, dated)
    for link in studies:
        overrides = as_overrides(
            link.settings, iterations=link.iterations, time_limit=link.time_limit, boundary=boundary
        )
        store = tasks.validate(link.case, f"{out}/{link.name}", overrides, overwrite)
        boundary = stores[link.name] = _solve(tasks.fit(store), link.simulate, scheduler, workers)
    return stores


@flow(name="forebay-sweep", on_crashed=[restart_if_served])
def sweep(
    case: str,
    out: str,
    variants: Annotated[dict[Name, dict[str, Any]], Field(min_length=1)],
    settings: dict[str, Any] | None = None,
    iterations: PositiveInt | None = None,
    time_limit: PositiveFloat | None = None,
    simulate: bool = True,
    scheduler: str | None = None,
    workers: PositiveInt | None = None,
    overwrite: bool = False,
    dated: bool = False,
) -> dict[str, str]:
    """Fit the inflow model once, and run a study on it for each variant's settings."""
    _require_distinct(list(variants))
    common, out = (
        as_overrides(settings, iterations=iterations, time_limit=time_limit),
        _place(out, dated),
    )
    shared = tasks.fit(tasks.validate(case, f"{out}/{SHARED}", common, overwrite))
    # Every variant is checked before any is trained, so that a typing error costs no hours.
    stores = {
        name: tasks.fit(tasks.validate(case, f"{out}/{name}", common | own, overwrite), shared)
        for name, own in variants.items()
    }
    return {name: _solve(store, simulate, scheduler, workers) for name, store in stores.items()}


def _require_distinct(names: Sequence[str]) -> None:
    if len({name.lower() for name in names}) < len(names):
        raise refuse("name", "", "two studies would share a store", "Give each a name of its own")
