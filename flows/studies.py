"""The flows. A rerun with the same parameters skips what its stores hold, and resumes training."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any

from forebay.flows.artifacts import publish
from forebay.flows.restarts import restart_if_served
from forebay.flows.routine import OF_THE_DAY, FlowStudy, Routine, Settings
from forebay.tasks.steps import retried
from prefect import flow
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from forebay import tasks
from forebay.errors import InputError, InputIssue
from forebay.pipeline.study import as_overrides
from forebay.store.latest import ONLY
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
    observed: str | None = None
    rules: str | None = None

    def member(self) -> FlowStudy:
        settings = as_overrides(
            self.settings, iterations=self.iterations, time_limit=self.time_limit, gap=self.gap
        )
        return FlowStudy(self.case, settings, self.rules, self.observed)


@retried
def asks_for_simulation(store: str) -> bool:
    return bool(Store(store).attrs["settings"]["simulation"]["enabled"])


def _solve(store: str, simulate: bool, scheduler: str | None, workers: int | None) -> str:
    """Take a store from its inflow model to its results."""
    tasks.sample(store)
    tasks.train(store, scheduler, workers)
    if simulate and asks_for_simulation(store):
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
    start: str | date | None = None,
    timezone: str = "UTC",
    observed: str | None = None,
    warm_start: str | None = None,
    keep_runs: PositiveInt | None = None,
    keep_days: PositiveFloat | None = None,
    require_checks: bool = False,
    rules: str | None = None,
) -> str:
    """Run one study, and write its report into its store.

    Args:
        case: The case's folder or URL.
        out: The store's folder or URL.
        settings: Dotted keys and their values, as for `--set`.
        iterations: Replaces the stopping rules by this limit.
        time_limit: Replaces them by a limit on training, in seconds.
        boundary: A store, a Novomodelo policy or a table of cuts that values what is left at the end.
        simulate: `False` stops after training. Otherwise the case's settings decide.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.
        overwrite: Replaces what the store holds, and so also does not resume.
        dated: Adds the run's scheduled time in UTC to `out`, as in `OUT/2031-03-03T060000Z`.
        gap: Replaces the stopping rules by a target for the gap, in percent of the bound.
        start: The first day: a date, or `"scheduled"` for the day of the run's scheduled time. With
            `"scheduled"`, the study begins with the stage that holds that day.
        timezone: The zone in which the scheduled time becomes a day. `forebay serve` gives the
            schedule's.
        observed: A table of observed inflows and storage, as for `--observed`. `{date}` in its
            path stands for the first day. A dated run keeps a copy, and resumes on that.
        warm_start: A store to start from or, with `dated`, `"latest"` for the last finished run in
            `out`. The first run starts cold.
        keep_runs: With `dated`, a run that finishes prunes `out` to this many finished runs.
        keep_days: Likewise, to the runs of this many days. With both, a run stays if either keeps it.
        require_checks: Fails a run that fails its own checks. Otherwise only the webhook is told.
        rules: Your own rules, as for `--rules`. They must be found where the validate step runs.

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
    routine = Routine.of(locals())

    def members() -> dict[str, FlowStudy]:
        overrides = as_overrides(
            settings, iterations=iterations, time_limit=time_limit, gap=gap, boundary=boundary
        )
        return {ONLY: FlowStudy(case, overrides, rules)}

    def solve(folder: str, overrides: dict[str, Settings]) -> None:
        store = tasks.validate(case, folder, overrides[ONLY], overwrite, rules)
        _solve(tasks.fit(store), simulate, scheduler, workers)

    return routine.run(members, solve)[ONLY]


@flow(name="forebay-chain", on_crashed=[restart_if_served])
def chain(
    studies: Annotated[list[Link], Field(min_length=1)],
    out: str,
    scheduler: str | None = None,
    workers: PositiveInt | None = None,
    overwrite: bool = False,
    dated: bool = False,
    start: str | date | None = None,
    timezone: str = "UTC",
    observed: str | None = None,
    warm_start: str | None = None,
    keep_runs: PositiveInt | None = None,
    keep_days: PositiveFloat | None = None,
    require_checks: bool = False,
) -> dict[str, str]:
    """Run studies from the longest to the shortest, each ending on the cuts of the one before.

    Args:
        studies: A dict for each, with `name` and `case`, and optionally `settings`, `iterations`,
            `time_limit`, `gap`, `simulate`, `observed` and `rules`, as for `study`.
        out: The folder or URL under which each gets the store `OUT/NAME`.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.
        overwrite: Replaces what the stores hold, and so also does not resume.
        dated: Adds the run's scheduled time in UTC to `out`, as in `OUT/2031-03-03T060000Z`.
        start: The first day, as for `study`.
        timezone: The zone in which the scheduled time becomes a day.
        observed: A table of observations, for each study that names none of its own.
        warm_start: `"latest"`, or the folder of an earlier chain. Each study starts from its namesake.
        keep_runs: Prunes `out` afterwards, as for `study`.
        keep_days: Likewise.
        require_checks: Fails the run if any of its studies fails its own checks.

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
    routine = Routine.of(locals())

    def members() -> dict[str, FlowStudy]:
        _require_distinct([link.name for link in studies])
        return {link.name: link.member() for link in studies}

    def solve(folder: str, overrides: dict[str, Settings]) -> None:
        boundary = None
        for link in studies:
            own = as_overrides(overrides[link.name], boundary=boundary)
            store = tasks.validate(link.case, f"{folder}/{link.name}", own, overwrite, link.rules)
            boundary = _solve(tasks.fit(store), link.simulate, scheduler, workers)

    return routine.run(members, solve)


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
    start: str | date | None = None,
    timezone: str = "UTC",
    observed: str | None = None,
    warm_start: str | None = None,
    keep_runs: PositiveInt | None = None,
    keep_days: PositiveFloat | None = None,
    require_checks: bool = False,
    rules: str | None = None,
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
        start: The first day, as for `study`.
        timezone: The zone in which the scheduled time becomes a day.
        observed: A table of observations, for all variants.
        warm_start: `"latest"`, or the folder of an earlier sweep. Each variant starts from its
            namesake.
        keep_runs: Prunes `out` afterwards, as for `study`.
        keep_days: Likewise.
        require_checks: Fails the run if any of its studies fails its own checks.
        rules: Your own rules for all variants, as for `--rules`.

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
    routine = Routine.of(locals())

    def common() -> Settings:
        return as_overrides(settings, iterations=iterations, time_limit=time_limit, gap=gap)

    def members() -> dict[str, FlowStudy]:
        _require_distinct(list(variants))
        return {name: FlowStudy(case, common() | own, rules) for name, own in variants.items()}

    def solve(folder: str, overrides: dict[str, Settings]) -> None:
        first = next(iter(overrides.values()))
        of_the_day = {key: first[key] for key in OF_THE_DAY if key in first}
        shared = tasks.fit(
            tasks.validate(case, f"{folder}/{SHARED}", common() | of_the_day, overwrite, rules)
        )
        # Every variant is checked before any is trained, so that a typing error costs no hours.
        stores = [
            tasks.fit(tasks.validate(case, f"{folder}/{name}", own, overwrite, rules), shared)
            for name, own in overrides.items()
        ]
        for store in stores:
            _solve(store, simulate, scheduler, workers)

    return routine.run(members, solve)


def name_clash(names: Sequence[str]) -> InputIssue | None:
    if len({name.lower() for name in names}) == len(names):
        return None
    return InputIssue("name", "", "two studies would share a store", "Give each a name of its own")


def _require_distinct(names: Sequence[str]) -> None:
    if clash := name_clash(names):
        raise InputError(clash)
