"""A stored run and the questions that it answers, with arguments as users pass them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from datetime import date
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from forebay import arguments
from forebay.arguments import optional
from forebay.parallel.compute import Compute
from forebay.questions import arguments as questions
from forebay.questions import named_simulations
from forebay.questions.backtest.policies import Trial, backtest
from forebay.questions.choices import Key, Storage
from forebay.questions.export.files import export, names_a_workbook
from forebay.questions.export.tables import Tables
from forebay.questions.future import solved_future
from forebay.questions.gap import stored_gap
from forebay.questions.info import describe
from forebay.questions.summaries import simulation_summaries
from forebay.questions.water_values import Question, WaterValues
from forebay.questions.what_if.simulation import Changes, what_if
from forebay.report.notebook import run_as_html
from forebay.report.page import write_report
from forebay.results.changes import untrained_warning
from forebay.results.duals import dual_of
from forebay.results.summary import summary_of
from forebay.store.store import STEPS, Store

if TYPE_CHECKING:
    import pandas
    import xarray


class Run:
    """A stored run: its data, and the questions that it answers without more training.

    Get one from `forebay.run` or `forebay.open_run`. Its datasets are opened on first use, and
    raise `InputError` if the step that makes them has not run.

    The methods and `what_ifs` ask the store as it is now. The other attributes are those of the
    time when it was opened, so open it again after the store has been trained on or replaced.

    Examples:
        ```python
        run = forebay.open_run("runs/valley")
        print(run.simulation.storage_hm3.mean("scenario").to_pandas())
        ```
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def __repr__(self) -> str:
        return f"<Run {self.location}: {', '.join(self._store.steps) or 'empty'}>"

    def _repr_html_(self) -> str:
        return run_as_html(self._store)

    @property
    def location(self) -> str:
        """The store's absolute path, or its URL."""
        return self._store.location

    def _open(self, group: str) -> xarray.Dataset:
        self._store.require(next(step for step, groups in STEPS.items() if group in groups))
        dataset: xarray.Dataset = self._store.dataset(group)
        return dataset

    @cached_property
    def case(self) -> xarray.Dataset:
        """The validated case, as an xarray dataset."""
        return self._open("case")

    @cached_property
    def inflow_model(self) -> xarray.Dataset:
        """The fitted means and spreads in m³/s, and the lags' coefficients, by stage and plant."""
        return self._open("inflow_model")

    @cached_property
    def regimes(self) -> xarray.Dataset | None:
        """The fitted climate regimes, or `None` unless the settings ask for them."""
        self._store.require("fit")
        return self._open("regimes") if "regimes" in self._store else None

    @cached_property
    def prices(self) -> xarray.Dataset | None:
        """The chain of price levels, or `None` unless the case has `[prices]`."""
        self._store.require("fit")
        return self._open("prices") if "prices" in self._store else None

    @cached_property
    def openings(self) -> xarray.Dataset:
        """The standardised `noise` of each opening, by stage and random series."""
        return self._open("openings")

    @cached_property
    def policy(self) -> xarray.Dataset:
        """The cuts: each one's `intercept`, and its `slope` on each part of the state."""
        return self._open("policy")

    @cached_property
    def convergence(self) -> xarray.Dataset:
        """The lower bound, the measured costs and the seconds taken, by iteration."""
        return self._open("convergence")

    @cached_property
    def simulation(self) -> xarray.Dataset:
        """Decisions, costs and prices by scenario and stage. Names carry their units."""
        return self._open("simulation")

    @property
    def lower_bound(self) -> float:
        """The last iteration's bound, in currency at the study's start; -inf if there is none yet."""
        bound = self._store.require("train")["lower_bound"]
        return -math.inf if bound is None else float(bound)

    @property
    def summary(self) -> dict[str, Any]:
        """What `forebay run --json` prints: the bound, the costs, the checks and the verdict."""
        return summary_of(self._store)

    def _now(self) -> Store:
        return Store(self.location)

    def info(self) -> dict[str, Any]:
        """Say what the run holds, how it was made and how far it has got. It works during a run.

        Returns:
            What `forebay info --json` prints, such as `steps`, `case`, `settings` and `versions`.

        Examples:
            ```python
            print(run.info()["versions"])
            ```
        """
        return describe(self._now())

    def gap(
        self,
        paths: int | None = None,
        *,
        seed: int | None = None,
        workers: int | None = None,
        backend: str | None = None,
        scheduler: str | None = None,
    ) -> dict[str, Any]:
        """Measure how far the policy's cost lies above the bound. The store is only read.

        Args:
            paths: How many to follow. A tree that has no more than these is measured exactly. By
                default, as many as take about ten seconds on one core, and at least 16.
            seed: Draws other paths.
            workers: How many solve at once. It never changes a result.
            backend: `"local"` for processes of this machine, `"dask"` or `"mpi"`.
            scheduler: The address of an existing Dask cluster.

        Returns:
            What `forebay gap --json` prints. `gap`, its 95 % `gap_half_width` and each `gap` in
                `gap_by_stage` are shares of the bound: 0.01 is 1 %. `gap_kind` is `"exact"`,
                `"unbiased"` or `"from_below"`, and `policy_cost` is in currency.

        Raises:
            InputError: If the run has no policy with a finite bound, or an argument is wrong.

        Examples:
            ```python
            found = run.gap(paths=20)
            print(found["gap"], found["gap_half_width"], found["gap_kind"])
            ```
        """
        paths = optional(arguments.count, paths, "paths")
        seed = optional(arguments.whole, seed, "seed")
        with Compute(
            optional(arguments.text, backend, "backend"),
            optional(arguments.whole, workers, "workers"),
            optional(arguments.text, scheduler, "scheduler"),
        ) as compute:
            return stored_gap(self._now(), paths, seed, compute)

    def water_values(
        self,
        stage: Key | date | Iterable[Key | date] | None = None,
        plant: Key | Iterable[Key] | None = None,
        *,
        node: int | None = None,
        regime: str | None = None,
        price_level: str | None = None,
        storage: Storage | float | pandas.Series[Any] = None,
        past_inflow_m3s: Mapping[Key, float | Sequence[float]] | pandas.DataFrame | None = None,
        points: int | None = None,
        solve: bool = False,
    ) -> pandas.DataFrame:
        """Give the future cost that one more hm³, left at the end of a stage, would save.

        Any part of the state that is not given is at its mean over the points where the stage's
        cuts were made.

        Args:
            stage: A stage's id or the date on which it ends, or several. By default all.
            plant: A plant's name or id, or several. By default all that have a reservoir.
            node: A node's id, where a stage has several. By default all.
            regime: A regime's name, where the run has regimes. By default all.
            price_level: A level's name, where the run has price levels. By default all.
            storage: Storages at the stage's end by plant, in hm³ or as a share of useful volume:
                `{"Highmoor": 900, "Millford": "40%"}`, or `"40%"` for all.
            past_inflow_m3s: By plant, the inflows of the whole periods up to that date, in m³/s,
                the latest first.
            points: Gives a curve of this many storages, from empty to full, for each reservoir.
            solve: Solves the next stage at that very state, in place of reading the cuts. This
                is sharper, and costs one LP for each opening and point.

        Returns:
            A row for each stage, node, plant and storage. `water_value_per_hm3` and
                `water_value_per_mwh` are in the money of that date, and `explored` is false for
                a storage that training did not reach.

        Raises:
            InputError: If the run has no policy, or no such stage, plant, node or regime.

        Examples:
            ```python
            curve = run.water_values("2030-04-01", "Highmoor", points=5)
            print(curve[["storage_hm3", "water_value_per_mwh"]])
            ```
        """
        stages = questions.each(questions.stage_key, stage, "stage")
        plants = questions.each(lambda item: arguments.key(item, "plant"), plant, "plant")
        only_plant = plants[0] if len(plants) == 1 else None
        common: dict[str, Any] = {
            "node": optional(arguments.whole, node, "node"),
            "regime": optional(arguments.label, regime, "regime"),
            "price_level": optional(arguments.label, price_level, "price_level"),
            "storage": questions.storages(storage, only_plant),
            "past_inflow_m3s": questions.past_inflows(past_inflow_m3s, only_plant),
            "points": optional(arguments.whole, points, "points"),
        }
        store = self._now()
        values = WaterValues(store)
        with solved_future(store) if arguments.flag(solve, "solve") else nullcontext() as future:
            tables = [
                values.table(Question(*place, **common), future)
                for place in product(stages, plants)
            ]
        frame: pandas.DataFrame = pa.concat_tables(tables).to_pandas()
        return frame

    def what_if(
        self,
        name: str,
        *,
        inflows: Any = None,
        history: bool | int | Iterable[int] = False,
        fresh: bool = False,
        storage: Storage | pandas.Series[Any] = None,
        load: Any = None,
        fuel_price: Any = None,
        outage: Any = None,
        scenarios: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
    ) -> xarray.Dataset:
        """Simulate the policy again with some changes, and keep the result in the store.

        Give at most one of `inflows`, `history` and `fresh`. What is not changed stays as in the
        run's own simulation. The policy is not trained for `load`, `fuel_price` or `outage`, and
        the result's attribute `warning` says so. Each of those takes a text, a dict by name, a
        list, or rows with `name`, `value`, `start_date` and `end_date`.

        Args:
            name: Up to 64 letters, digits, dots, dashes and underscores. It replaces any what-if
                of the same name.
            inflows: Each plant's own inflow in m³/s, for the whole horizon: a file, or a frame,
                Series, dict or array with a row for each date or stage.
            history: Years of the record, each of which starts a scenario, or `True` for all.
            fresh: Draws new inflows from the model, in place of training's openings.
            storage: Starting storages by plant, in hm³ or as a share of useful volume:
                `{"Highmoor": 900}`, or `"40%"` for all.
            load: A change at all buses or at some: `"+10%"`, or `{"North": "-50MW@2031"}`.
            fuel_price: Likewise for thermal plants: `"+50%"`, or `{"Gas": 140}` per MWh.
            outage: Plants or lines that are out, or the share of them that is:
                `"Gas@2030-06..2030-08"`, or `{"Highmoor": "50%"}`.
            scenarios: How many to draw. Not with `inflows` or `history`.
            seed: Draws other scenarios.
            workers: How many solve at once. It never changes a result.

        Returns:
            A dataset like `simulation`.

        Raises:
            InputError: If the run has no policy, or the changes are wrong or conflict.
            InfeasibleError: If the policy runs into a hard limit.

        Examples:
            ```python
            dry = run.what_if("dry", history=[1995, 2001], storage="20%")
            print(dry.total_cost.values)
            ```
        """
        changes = Changes(
            inflows=inflows,
            history=questions.history_years(history),
            fresh=arguments.flag(fresh, "fresh"),
            storage=questions.storages(storage),
            scenarios=optional(arguments.whole, scenarios, "scenarios"),
            seed=optional(arguments.whole, seed, "seed"),
            load=load,
            fuel_price=fuel_price,
            outage=outage,
        )
        with Compute(workers=optional(arguments.whole, workers, "workers")) as compute:
            target = what_if(self._now(), arguments.label(name, "name"), changes, compute)
        dataset: xarray.Dataset = target.dataset("simulation")
        return dataset

    def backtest(
        self,
        *,
        against: Run | str | os.PathLike[str] | None = None,
        years: int | Iterable[int] | None = None,
        policy_year: int | None = None,
        viterbi: bool = False,
        foresight: bool = True,
    ) -> dict[str, Any]:
        """Run the policy along the record, beside perfect foresight, and keep the result.

        Args:
            against: Another run or store with the same system and record, to compare with. With
                price levels, by default one that is trained here on the mean prices.
            years: One year, the first and the last, or years in a row. By default the record's
                longest unbroken run of years.
            policy_year: The study's year whose cuts are used, counted from 1. By default its
                middle one, or a cycle's first.
            viterbi: Takes each month's regime from the whole record, which sees the future.
            foresight: Whether to include perfect foresight.

        Returns:
            What `forebay backtest --json` prints. Each of its `policies` has a `name`, and
                figures `by_year` and as a `mean`: costs in currency, and energy in GWh.

        Raises:
            InputError: If the record lacks those years, the two runs' systems differ, or the
                policy has no year of stages that are whole seasons.

        Examples:
            ```python
            for policy in run.backtest(years=(1990, 1991), policy_year=1)["policies"]:
                print(policy["name"], policy["mean"]["net_cost"])
            ```
        """
        trial = Trial(
            years=optional(arguments.year_span, years, "years"),
            policy_year=optional(arguments.count, policy_year, "policy_year"),
            viterbi=arguments.flag(viterbi, "viterbi"),
            foresight=arguments.flag(foresight, "foresight"),
        )
        return backtest(self.location, trial, optional(arguments.location, against, "against"))

    @property
    def what_ifs(self) -> dict[str, xarray.Dataset]:
        """The datasets of the present policy's what-ifs, by name."""
        stores = named_simulations.current(self._now())
        return {name: own.dataset("simulation") for name, own in stores.items()}

    def compare(self) -> pandas.DataFrame:
        """Set the run's simulation and all its what-ifs side by side.

        Returns:
            A row for each, with such columns as `mean_cost` in currency, `deficit_probability`
                and `mean_price_per_mwh`.

        Examples:
            ```python
            print(run.compare()[["mean_cost", "deficit_probability"]])
            ```
        """
        import pandas

        found = simulation_summaries(self._now())
        return pandas.DataFrame(list(map(asdict, found.values())), index=list(found))

    def dual(self, name: str | int, *, what_if: str | None = None) -> xarray.DataArray:
        """Give the rise in cost for one unit more on the bound of a constraint.

        Args:
            name: A generic constraint's name or id, or a family such as `"thermal_limits"`.
            what_if: Reads this what-if, in place of the run's own simulation.

        Returns:
            Values by scenario and stage, in that stage's money per unit of the bound, for the
                whole block. A minimum that binds is positive, and a maximum negative.

        Raises:
            InputError: If there is no such constraint or simulation, or the what-if is stale.

        Examples:
            ```python
            print(run.dual("thermal_limits").mean(["scenario", "stage"]).to_pandas())
            ```
        """
        name = arguments.label(name, "name")
        what_if = optional(arguments.label, what_if, "what_if")
        store = named_simulations.simulation_store(self._now(), what_if)
        marker = store.require("simulate")
        dual, warning = dual_of(store.dataset("simulation"), name), untrained_warning(marker)
        return dual.assign_attrs(warning=warning) if warning else dual

    def table(
        self, name: str, *, what_if: str | None = None, summary: bool = False
    ) -> pandas.DataFrame:
        """Give one of the tables that `export` writes, whole and in memory.

        Args:
            name: A variable of `simulation`, such as `"storage_hm3"`, or a table such as
                `"cost_by_kind"`, `"annual_generation"`, `"driest_years"` or `"cuts"`.
            what_if: Reads this what-if, in place of the run's own simulation.
            summary: Gives the mean and percentiles, in place of the scenarios.

        Returns:
            A long table. That of a variable has a row for each scenario, stage, entity and
                block, with its `value` and `unit`.

        Raises:
            InputError: If there is no such table or what-if, or the what-if is stale.

        Examples:
            ```python
            print(run.table("price_per_mwh", summary=True).head())
            ```
        """
        name = arguments.text(name, "name", "Give the name of one table, such as 'storage_hm3'")
        what_if = optional(arguments.label, what_if, "what_if")
        tables = Tables(self._now(), what_if, arguments.flag(summary, "summary"))
        frame: pandas.DataFrame = pa.concat_tables(tables.pieces(name)).to_pandas()
        return frame

    def export(
        self,
        folder: str | os.PathLike[str],
        tables: str | Iterable[str] = (),
        *,
        format: str | None = None,
        separate: bool = False,
        what_if: str | None = None,
        summary: bool = False,
        cuts: date | str | None = None,
        node: int | None = None,
        regime: str | None = None,
    ) -> list[Path]:
        """Write results as files, as `forebay export` does.

        Args:
            folder: A folder on this machine, or a workbook such as `"plan.xlsx"`, which gets a
                sheet for each table, and by default all of them.
            tables: One or more names that `table` takes, or `"all"`. Without any, it writes the
                inflow model and the openings, as a case holds them.
            format: `"parquet"`, which is the default, `"csv"` or `"xlsx"`. In xlsx, `"all"` is
                one workbook, `results.xlsx`.
            separate: Gives each table a file of its own even then.
            what_if: Reads this what-if, in place of the run's own simulation.
            summary: Writes the mean and percentiles, in place of the scenarios.
            cuts: Also writes the cuts for this date, in the form that `boundary` reads. With
                the format `"novomodelo"` it writes them alone, as that program's policy folder.
            node: With `cuts`, a node's id, where the date has several.
            regime: With `cuts`, the name of a regime or price level, where the run has those.

        Returns:
            The files that were written.

        Raises:
            InputError: If there is no such table, format or date, or a sheet would be too long.

        Examples:
            ```python
            print(run.export("out", ["storage_hm3", "price_per_mwh"], format="csv"))
            ```
        """
        formats = "Give 'parquet', 'csv', 'xlsx' or 'novomodelo'"
        kind = None if format is None else arguments.text(format, "format", formats)
        path = Path(arguments.local_path(folder, "folder"))
        arguments.local_folder(path.parent if names_a_workbook(path, kind) else path, "folder")
        return export(
            self._now(),
            path,
            questions.names(tables, "tables"),
            kind=kind,
            separate=arguments.flag(separate, "separate"),
            what_if=optional(arguments.label, what_if, "what_if"),
            summary=arguments.flag(summary, "summary"),
            cuts=optional(arguments.day, cuts, "cuts"),
            node_id=optional(arguments.whole, node, "node"),
            regime=optional(arguments.label, regime, "regime"),
        )

    def report(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        against: Run | str | os.PathLike[str] | None = None,
        since: Run | str | os.PathLike[str] | None = None,
        what_ifs: str | Iterable[str] = (),
        node: int | None = None,
    ) -> str:
        """Write the report, as one HTML file that works offline.

        Args:
            out: The file's path or URL. By default `report.html` in the store.
            against: Another run or store, to draw in the same plots.
            since: The run to show the changes from. By default the one before it in a schedule's
                folder, or else the source of its warm start.
            what_ifs: The names of what-ifs to draw too.
            node: Keeps only the scenarios that pass the node with this id.

        Returns:
            The file's path or URL.

        Raises:
            InputError: If a run has no policy, or there is no such what-if or node.

        Examples:
            ```python
            print(run.report("valley.html"))
            ```
        """
        other = optional(arguments.location, against, "against")
        return write_report(
            self._now(),
            optional(arguments.location, out, "out"),
            others=[] if other is None else [Store(other)],
            drawn=questions.names(what_ifs, "what_ifs"),
            since=optional(arguments.location, since, "since"),
            node_id=optional(arguments.whole, node, "node"),
        )
