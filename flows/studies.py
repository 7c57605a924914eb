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
    gap: PositiveFloat | None = None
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
    gap: PositiveFloat | None = None,
) -> str:
    """Run one study, and write its report into its store.

    Args:
        case: The case's folder or URL.
        out: The store's folder or URL.
        settings: Dotted keys and their values, as for `--set`.
        iterations: Replaces the stopping rules by this limit.
        time_limit: Replaces them by a limit on training, in seconds.
        boundary: A store or a table of cuts that values what is left at the end.
        simulate: `False` stops after training. Otherwise the case's settings decide.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.
        overwrite: Replaces what the store holds, and so also does not resume.
        dated: Adds the run's scheduled time in UTC to `out`, as in `OUT/2031-03-03T060000Z`.
        gap: Replaces the stopping rules by a target for the gap, in percent of the bound.

    Returns:
        The store's folder or URL.

    Raises:
        forebay.InputError: If the case is wrong, or the store holds a policy from other inputs.
        forebay.InfeasibleError: If no plan meets the hard limits.

    Examples:
        ```python
        from forebay.flows import study

        study("valley", "runs/weekly", iterations=5, dated=True)
        ```
    """
    overrides = as_overrides(
        settings, iterations=iterations, time_limit=time_limit, gap=gap, boundary=boundary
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
    """Run studies from the longest to the shortest, each ending on the cuts of the one before.

    Args:
        studies: A dict for each, with `name` and `case`, and optionally `settings`, `iterations`,
            `time_limit`, `gap` and `simulate`, as for `study`.
        out: The folder or URL under which each gets the store `OUT/NAME`.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.
        overwrite: Replaces what the stores hold, and so also does not resume.
        dated: Adds the run's scheduled time in UTC to `out`, as in `OUT/2031-03-03T060000Z`.

    Returns:
        Each study's store, by name.

    Raises:
        forebay.InputError: If a case is wrong, two share a name, or one cannot end on those cuts.
        forebay.InfeasibleError: If no plan meets the hard limits.

    Examples:
        ```python
        from forebay.flows import chain

        years = {"name": "years", "case": "valley"}
        quarter = {"name": "quarter", "case": "valley", "settings": {"study.months": 3}}
        chain([years, quarter], "runs/march")
        ```
    """
    _require_distinct([link.name for link in studies])
    stores, boundary, out = {}, None, _place(out, dated)
    for link in studies:
        overrides = as_overrides(
            link.settings,
            iterations=link.iterations,
            time_limit=link.time_limit,
            gap=link.gap,
            boundary=boundary,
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
    gap: PositiveFloat | None = None,
) -> dict[str, str]:
    """Fit the inflow model once, and run a study on it for each variant, one after another.

    Args:
        case: The case's folder or URL.
        out: The folder or URL under which each variant gets the store `OUT/NAME`. The inflow
            model is kept in `OUT/_shared`.
        variants: Each variant's name, and its own settings.
        settings: Dotted keys and their values, for all variants.
        iterations: Replaces the stopping rules by this limit.
        time_limit: Replaces them by a limit on training, in seconds.
        simulate: `False` stops after training. Otherwise the case's settings decide.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.
        overwrite: Replaces what the stores hold, and so also does not resume.
        dated: Adds the run's scheduled time in UTC to `out`, as in `OUT/2031-03-03T060000Z`.
        gap: Replaces the stopping rules by a target for the gap, in percent of the bound.

    Returns:
        Each variant's store, by name.

    Raises:
        forebay.InputError: Before any training, if a variant is wrong or would change the
            inflow model.
        forebay.InfeasibleError: If no plan meets the hard limits.

    Examples:
        ```python
        from forebay.flows import sweep

        sweep("valley", "runs/seeds", {"one": {"seed": 1}, "two": {"seed": 2}}, iterations=5)
        ```
    """
    _require_distinct(list(variants))
    common, out = (
        as_overrides(settings, iterations=iterations, time_limit=time_limit, gap=gap),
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
