"""A stored run, with the questions whose answers take solving."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from typing import TYPE_CHECKING, Any

from forebay.parallel.compute import Compute
from forebay.pipeline.backtest import Trial, backtest
from forebay.pipeline.future import solved_future
from forebay.pipeline.what_if import Changes, what_if
from forebay.results import run as stored
from forebay.results.choices import Key, Storage
from forebay.results.water_values import Question, WaterValues

if TYPE_CHECKING:
    import pandas
    import xarray


class Run(stored.Run):
    """Each of the store's groups is an attribute, opened lazily as an xarray dataset."""

    def water_values(
        self,
        stage: Key | date | None = None,
        plant: Key | None = None,
        *,
        node: int | None = None,
        regime: str | None = None,
        storage: Storage = None,
        past_inflow_m3s: Mapping[Key, float | Sequence[float]] | None = None,
        points: int | None = None,
        solve: bool = False,
    ) -> pandas.DataFrame:
        """Return the future cost that one more hm3, left at the end of a stage, would save.

        It is read from the cuts or, with `solve`, from the next stage's LPs at that very state.
        """
        question = Question(stage, plant, node, storage, past_inflow_m3s, points, regime)
        values = WaterValues(self._store)
        with solved_future(self._store) if solve else nullcontext() as future:
            frame: pandas.DataFrame = values.table(question, future).to_pandas()
        return frame

    def what_if(
        self,
        name: str,
        *,
        inflows: str | os.PathLike[str] | None = None,
        history: bool | Sequence[int] = False,
        fresh: bool = False,
        storage: Storage = None,
        scenarios: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
    ) -> xarray.Dataset:
        """Simulate the policy with these changes, and keep the result under the name."""
        changes = Changes(inflows, history, fresh, storage, scenarios, seed)
        with Compute(workers=workers) as compute:
            target = what_if(self._store, name, changes, compute)
        dataset: xarray.Dataset = target.dataset("simulation")
        return dataset

    def backtest(
        self,
        *,
        against: stored.Run | str | os.PathLike[str] | None = None,
        years: tuple[int, int] | None = None,
        policy_year: int | None = None,
        viterbi: bool = False,
        foresight: bool = True,
    ) -> dict[str, Any]:
        """Run the policy along the record, and return what `forebay backtest --json` prints."""
        other = against.location if isinstance(against, stored.Run) else against
        return backtest(self._store, Trial(years, policy_year, viterbi, foresight), other)
