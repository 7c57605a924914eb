"""A stored run and the questions that it answers, with arguments as users pass them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

from forebay import arguments
from forebay import stored_run as stored
from forebay.arguments import optional
from forebay.parallel.compute import Compute
from forebay.questions import arguments as questions
from forebay.questions.backtest.policies import Trial, backtest
from forebay.questions.choices import Key, Storage
from forebay.questions.future import solved_future
from forebay.questions.water_values import Question, WaterValues
from forebay.questions.what_if.simulation import Changes, what_if
from forebay.store.store import Store

if TYPE_CHECKING:
    import pandas
    import xarray

Value = TypeVar("Value")


def _each(read: Callable[[Any], Value], value: Any, name: str) -> Sequence[Value | None]:
    """Return what one value or several stand for. None, which means all, stays as it is."""
    if value is None:
        return [None]
    if not (items := arguments.listed(value)):
        raise arguments.wrong(name, value, "Give at least one, or leave it out for all")
    return [read(item) for item in items]


def _names(value: Any, name: str) -> list[str]:
    if isinstance(value, Mapping):  # such as `run.what_ifs`
        value = list(value)
    return [] if value is None else [arguments.label(v, name) for v in arguments.listed(value)]


class Run(stored.Run):
    """Each of the store's groups is an attribute, opened lazily as an xarray dataset.

    Questions go to the store as it is now, which may have been trained on or replaced since.
    """

    def _now(self) -> stored.Run:
        return stored.Run(Store(self.location))

    def water_values(
        self,
        stage: Key | date | Iterable[Key | date] | None = None,
        plant: Key | Iterable[Key] | None = None,
        *,
        node: int | None = None,
        regime: str | None = None,
        storage: Storage | float | pandas.Series[Any] = None,
        past_inflow_m3s: Mapping[Key, float | Sequence[float]] | pandas.DataFrame | None = None,
        points: int | None = None,
        solve: bool = False,
    ) -> pandas.DataFrame:
        """Return the future cost that one more hm3, left at the end of a stage, would save.

        It is read from the cuts or, with `solve`, from the next stage's LPs at that very state.
        """
        stages = _each(questions.stage_key, stage, "stage")
        plants = _each(lambda item: arguments.key(item, "plant"), plant, "plant")
        only_plant = plants[0] if len(plants) == 1 else None
        common: dict[str, Any] = {
            "node": optional(arguments.whole, node, "node"),
            "regime": optional(arguments.label, regime, "regime"),
            "storage": questions.storages(storage, only_plant),
            "past_inflow_m3s": questions.past_inflows(past_inflow_m3s, only_plant),
            "points": optional(arguments.whole, points, "points"),
        }
        store = Store(self.location)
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
        scenarios: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
    ) -> xarray.Dataset:
        """Simulate the policy with these changes, and keep the result under the name.

        `inflows` is a file, or a frame, Series, dict or array with a row for each date or stage.
        """
        changes = Changes(
            inflows=inflows,
            history=questions.history_years(history),
            fresh=arguments.flag(fresh, "fresh"),
            storage=questions.storages(storage),
            scenarios=optional(arguments.whole, scenarios, "scenarios"),
            seed=optional(arguments.whole, seed, "seed"),
        )
        with Compute(workers=optional(arguments.whole, workers, "workers")) as compute:
            target = what_if(Store(self.location), arguments.label(name, "name"), changes, compute)
        dataset: xarray.Dataset = target.dataset("simulation")
        return dataset

    def backtest(
        self,
        *,
        against: stored.Run | str | os.PathLike[str] | None = None,
        years: int | Iterable[int] | None = None,
        policy_year: int | None = None,
        viterbi: bool = False,
        foresight: bool = True,
    ) -> dict[str, Any]:
        """Run the policy along the record, and return what `forebay backtest --json` prints."""
        trial = Trial(
            years=optional(arguments.year_span, years, "years"),
            policy_year=optional(arguments.count, policy_year, "policy_year"),
            viterbi=arguments.flag(viterbi, "viterbi"),
            foresight=arguments.flag(foresight, "foresight"),
        )
        return backtest(self.location, trial, optional(arguments.location, against, "against"))

    @property
    def what_ifs(self) -> dict[str, xarray.Dataset]:
        """The named simulations of the present policy."""
        return self._now().what_ifs

    def compare(self) -> pandas.DataFrame:
        """Return a row of costs and risks for the run's simulation, and one for each what-if."""
        return self._now().compare()

    def dual(self, name: str | int, *, what_if: str | None = None) -> xarray.DataArray:
        """Return the rise in cost for one unit more on the bound of the named constraint."""
        return self._now().dual(
            arguments.label(name, "name"), what_if=optional(arguments.label, what_if, "what_if")
        )

    def table(
        self, name: str, *, what_if: str | None = None, summary: bool = False
    ) -> pandas.DataFrame:
        """Return one of the tables that `export` writes, whole and in memory."""
        return self._now().table(
            arguments.text(name, "name", "Give the name of one table, such as 'storage_hm3'"),
            what_if=optional(arguments.label, what_if, "what_if"),
            summary=arguments.flag(summary, "summary"),
        )

    def export(
        self,
        folder: str | os.PathLike[str],
        tables: str | Iterable[str] = (),
        *,
        format: str = "parquet",
        what_if: str | None = None,
        summary: bool = False,
        cuts: date | str | None = None,
        node: int | None = None,
        regime: str | None = None,
    ) -> list[Path]:
        """Write files as `forebay export` does, and return them."""
        return self._now().export(
            arguments.local_folder(folder, "folder"),
            _names(tables, "tables"),
            format=arguments.text(format, "format", "Give 'parquet', 'csv' or 'xlsx'"),
            what_if=optional(arguments.label, what_if, "what_if"),
            summary=arguments.flag(summary, "summary"),
            cuts=optional(arguments.day, cuts, "cuts"),
            node=optional(arguments.whole, node, "node"),
            regime=optional(arguments.label, regime, "regime"),
        )

    def report(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        against: stored.Run | str | os.PathLike[str] | None = None,
        what_ifs: str | Iterable[str] = (),
        node: int | None = None,
    ) -> str:
        """Write the report, by default as `report.html` in the store, and return where it is."""
        return self._now().report(
            optional(arguments.location, out, "out"),
            against=optional(arguments.location, against, "against"),
            what_ifs=_names(what_ifs, "what_ifs"),
            node=optional(arguments.whole, node, "node"),
        )
