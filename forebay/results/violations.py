"""The limits that a simulation violates or presses against, ranked by cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.components.core.component import Penalty
from forebay.results.paths import Reading, SimulatedPaths

_NEGLIGIBLE_SHARE = 1e-10  # of the mean cost


@dataclass(frozen=True)
class CostlyLimit:
    kind: str
    owner: str
    cost: float  # expected and discounted, over the whole horizon
    share: float  # of the simulated stages in which it costs anything
    worst_start: str  # of the stage in which it costs most
    unit: str = ""  # a binding limit's cost is for one of these


def violated(paths: SimulatedPaths) -> list[CostlyLimit]:
    """Return the penalties paid. Together they are the simulation's costs of those kinds."""
    paid = paths["cost_kind"][paths.mean(paths.reading("cost")).any(axis=0)].tolist()
    found: list[CostlyLimit] = []
    for component in paths.case.components:
        for kind, penalty in component.penalties.items():
            if kind in paid and penalty.result in paths:
                found += _ranked(paths, penalty.title, component.name, _cost(paths, penalty))
    return sorted(found, key=lambda limit: -limit.cost)


def binding(paths: SimulatedPaths) -> list[CostlyLimit]:
    """Return what one unit more room in every stage and block would save, at the margin."""
    found: list[CostlyLimit] = []
    for component in paths.case.components:
        for name, (title, unit) in component.savings.items():
            if name in paths:
                found += _ranked(paths, title, component.name, _size(paths.reading(name)), unit)
    return sorted(found, key=lambda limit: -limit.cost)


def _cost(paths: SimulatedPaths, penalty: Penalty) -> Reading:
    return lambda rows, steps: penalty.cost(
        paths.case, paths.read(penalty.result, rows, steps), paths.stage[steps]
    )


def _size(duals: Reading) -> Reading:
    def reading(rows: slice, steps: slice) -> Array:
        values = np.abs(duals(rows, steps))
        return np.asarray(values.sum(axis=3) if values.ndim > 3 else values)

    return reading


def _ranked(
    paths: SimulatedPaths, kind: str, dim: str, cost: Reading, unit: str = ""
) -> Iterator[CostlyLimit]:
    negligible = _NEGLIGIBLE_SHARE * np.abs(paths["total_cost"]).mean()

    def both(rows: slice, steps: slice) -> Array:
        values = cost(rows, steps)
        discounted = values * paths.read("discount", rows, steps)[..., None]
        return np.stack([discounted, values > negligible], axis=-1)

    by_step, often = np.moveaxis(paths.mean(both), -1, 0)
    owners = paths.labels(dim)
    for index in np.flatnonzero(often.any(axis=0)).tolist():
        yield CostlyLimit(
            kind=kind,
            owner=owners[index],
            cost=float(by_step[:, index].sum()),
            share=float(often[:, index].mean()),
            worst_start=str(paths.start[by_step[:, index].argmax()]),
            unit=unit,
        )
