"""The arrays of a full case's records that each key of the short form stands for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.components.bus.records import Buses
from forebay.components.contract.component import Contracts
from forebay.components.hydro.records import (
    HYDRO_PENALTIES,
    RELEASE_LIMITS,
    SOFT_LIMIT_COSTS,
    Hydros,
)
from forebay.components.line import Lines
from forebay.components.pump import Pumps
from forebay.components.source import Sources
from forebay.components.thermal.records import Thermals


class Target(NamedTuple):
    """An array by stage and entity, and perhaps block. It may be one of a stack."""

    field: str
    layer: int | None = None


def _same(*names: str) -> dict[str, Target]:
    return {name: Target(name) for name in names}


def _stacked(field: str, names: tuple[str, ...]) -> dict[str, Target]:
    return {name: Target(field, layer) for layer, name in enumerate(names)}


TARGETS: dict[str, tuple[type, dict[str, Target]]] = {
    "hydros": (
        Hydros,
        _same("min_storage_hm3", "max_storage_hm3")
        | _stacked("limits", RELEASE_LIMITS)
        | _stacked("penalties", HYDRO_PENALTIES)
        | _stacked("soft_limit_costs", SOFT_LIMIT_COSTS),
    ),
    "thermals": (Thermals, _same("min_mw", "max_mw", "cost_per_mwh")),
    "sources": (
        Sources,
        {"max_mw": Target("capacity_mw"), "curtailment_cost": Target("curtailment_cost_per_mwh")},
    ),
    "pumps": (Pumps, _same("min_m3s", "max_m3s")),
    "buses": (Buses, {"excess_cost": Target("excess_cost_per_mwh")}),
    "lines": (
        Lines,
        {"max_mw": Target("direct_mw"), "exchange_cost": Target("cost_per_mwh")}
        | _same("reverse_mw"),
    ),
    "contracts": (Contracts, _same("min_mw", "max_mw", "price_per_mwh")),
}


class Editable:
    """A copy of a record, whose arrays are read and written by key and entity."""

    def __init__(self, kind: str, record: Any, blocks: int) -> None:
        _, self._targets = TARGETS[kind]
        self.record, self._blocks = record, blocks
        fields = {target.field for target in self._targets.values()}
        self._arrays: dict[str, Array] = {
            name: np.array(values, float)
            for name in fields
            if (values := getattr(record, name)) is not None
        }

    def of(self, entity: int) -> dict[str, Array]:
        """Return an entity's values by key, each by stage and block."""
        found = {}
        for key, target in self._targets.items():
            if target.field in self._arrays:
                own = self._view(target, entity)
                found[key] = np.broadcast_to(own, (len(own), self._blocks)).copy()
        return found

    def set(self, entity: int, values: Mapping[str, Array]) -> None:
        for key, target in self._targets.items():
            if key in values and target.field in self._arrays:
                view = self._view(target, entity)
                view[...] = values[key][:, : view.shape[1]]

    def finished(self) -> Any:
        return replace(self.record, **self._arrays)

    def _view(self, target: Target, entity: int) -> Array:
        whole = self._arrays[target.field]
        own = (whole if target.layer is None else whole[target.layer])[:, entity]
        return own if own.ndim > 1 else own[:, None]
