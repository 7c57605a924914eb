"""A stored run, as Python sees it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

from forebay.store.store import STEPS, Store

if TYPE_CHECKING:
    import xarray


def finite(value: float) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None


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
        if "train" in store.steps:
            summary |= {
                key: value
                for key, value in store.steps["train"].items()
                if key not in ("inputs", "notices")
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
                if key not in ("inputs", "notices")
            }
        return summary
