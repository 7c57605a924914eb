"""A stored run, as Python sees it."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from forebay.questions import named_simulations
from forebay.questions.export.files import export
from forebay.questions.export.tables import Tables
from forebay.questions.info import describe
from forebay.questions.summaries import outlooks
from forebay.report.page import write_report
from forebay.results.checks import AUDIT, INFLOWS, checks_of
from forebay.results.duals import dual_of
from forebay.results.stamps import COPIED
from forebay.results.verdict import on_convergence
from forebay.results.wording import finite
from forebay.store.store import STEPS, Store

if TYPE_CHECKING:
    import pandas
    import xarray

_INNER_KEYS = ("inputs", "notices", AUDIT, INFLOWS, COPIED)


class Run:
    """Each of the store's groups is an attribute, opened lazily as an xarray dataset."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def __repr__(self) -> str:
        return f"<Run {self.location}: {', '.join(self._store.steps) or 'empty'}>"

    @property
    def location(self) -> str:
        return self._store.location

    def _open(self, group: str) -> xarray.Dataset:
        self._store.require(next(step for step, groups in STEPS.items() if group in groups))
        dataset: xarray.Dataset = self._store.dataset(group)
        return dataset

    @cached_property
    def case(self) -> xarray.Dataset:
        return self._open("case")

    @cached_property
    def inflow_model(self) -> xarray.Dataset:
        return self._open("inflow_model")

    @cached_property
    def regimes(self) -> xarray.Dataset | None:
        """None, unless the settings ask for regimes."""
        self._store.require("fit")
        return self._open("regimes") if "regimes" in self._store else None

    @cached_property
    def openings(self) -> xarray.Dataset:
        return self._open("openings")

    @cached_property
    def policy(self) -> xarray.Dataset:
        return self._open("policy")

    @cached_property
    def convergence(self) -> xarray.Dataset:
        return self._open("convergence")

    @cached_property
    def simulation(self) -> xarray.Dataset:
        return self._open("simulation")

    @property
    def lower_bound(self) -> float:
        bound = self._store.require("train")["lower_bound"]
        return -math.inf if bound is None else float(bound)

    @property
    def summary(self) -> dict[str, Any]:
        """What `forebay run --json` prints."""
        store = self._store
        summary: dict[str, Any] = {
            "status": "done",
            "store": self.location,
            "steps": list(store.steps),
        }
        summary["notices"] = [
            text for marker in store.steps.values() for text in marker.get("notices", [])
        ]
        summary["note"] = store.attrs.get("settings", {}).get("note")
        if "regimes" in store:
            summary["regimes"] = store.values("regimes/regime_name").tolist()
        if "train" in store.steps:
            summary |= {
                key: value for key, value in store.steps["train"].items() if key not in _INNER_KEYS
            }
            names = ("iteration", "seconds", "lower_bound")
            columns = [store.values(f"convergence/{name}").tolist() for name in names]
            summary["history"] = [
                dict(zip(names, (i, s, finite(b)), strict=True))
                for i, s, b in zip(*columns, strict=True)
            ]
        if "simulate" in store.steps:
            summary["simulation"] = {
                key: value
                for key, value in store.steps["simulate"].items()
                if key not in _INNER_KEYS
            }
        if "train" in store.steps:
            summary["checks"] = [asdict(check) for check in checks_of(store)]
            summary["verdict"] = on_convergence(store).headline
        return summary

    def info(self) -> dict[str, Any]:
        """Return what the run holds, how it was made and how far it has got by now."""
        return describe(Store(self.location))

    @property
    def what_ifs(self) -> dict[str, xarray.Dataset]:
        """The named simulations of the present policy."""
        stores = named_simulations.current(self._store)
        return {name: own.dataset("simulation") for name, own in stores.items()}

    def compare(self) -> pandas.DataFrame:
        """Return a row of costs and risks for the run's simulation, and one for each what-if."""
        import pandas

        found = outlooks(self._store)
        return pandas.DataFrame(list(map(asdict, found.values())), index=list(found))

    def dual(self, name: str, *, what_if: str | None = None) -> xarray.DataArray:
        """Return the rise in cost for one unit more on the bound of the named constraint."""
        store = named_simulations.simulation_store(self._store, what_if)
        store.require("simulate")
        return dual_of(store.dataset("simulation"), name)

    def table(
        self, name: str, *, what_if: str | None = None, summary: bool = False
    ) -> pandas.DataFrame:
        """Return one of the tables that `export` writes, whole and in memory."""
        pieces = Tables(self._store, what_if, summary).pieces(name)
        frame: pandas.DataFrame = pa.concat_tables(pieces).to_pandas()
        return frame

    def export(
        self,
        folder: str | os.PathLike[str],
        tables: str | Sequence[str] = (),
        *,
        format: str = "parquet",
        what_if: str | None = None,
        summary: bool = False,
        cuts: date | None = None,
        node: int | None = None,
        regime: str | None = None,
    ) -> list[Path]:
        """Write files as `forebay export` does, and return them."""
        return export(
            self._store,
            Path(folder),
            [tables] if isinstance(tables, str) else tables,
            format,
            what_if=what_if,
            summary=summary,
            cuts=cuts,
            node_id=node,
            regime=regime,
        )

    def report(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        against: Run | str | os.PathLike[str] | None = None,
        what_ifs: str | Sequence[str] = (),
        node: int | None = None,
    ) -> str:
        """Write the report, by default as `report.html` in the store, and return where it is."""
        other = against.location if isinstance(against, Run) else against
        drawn = [what_ifs] if isinstance(what_ifs, str) else what_ifs
        return write_report(self._store, out, [] if other is None else [Store(other)], drawn, node)
