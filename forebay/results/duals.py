"""The duals of named constraints: the user's own, and the built-in families."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Array
from forebay.components.hydro.names import find
from forebay.errors import refuse, suggest
from forebay.sddp.problem import Family, StageProblem
from forebay.sddp.simulation import Decisions
from forebay.study.graph import Model

if TYPE_CHECKING:
    import xarray

# Families of limits whose duals a simulation records as NAME_dual, with their dimensions and units.
FAMILIES = {
    "outflow_limits": ("hydro block", "currency/(m3/s)"),
    "min_turbined": ("hydro block", "currency/(m3/s)"),
    "min_generation": ("hydro block", "currency/MW"),
    "storage_floor": ("hydro", "currency/hm3"),
    "filling_floor": ("hydro", "currency/hm3"),
    "storage_limits": ("hydro", "currency/hm3"),
    "turbine_capacity": ("hydro block", "currency/percent"),
    "thermal_limits": ("thermal block", "currency/MW"),
    "line_capacity": ("line block", "currency/MW"),
    "delivery": ("thermal", "currency/MW"),
}
# Those that are bounds and not rows, with the columns that show that a stage has them.
_BOUNDS = {
    "storage_limits": "storage_out",
    "turbine_capacity": "cell_turbined",
    "thermal_limits": "thermal_generation",
    "line_capacity": "line_direct",
}
# Balances, whose duals are results under other names, with the sign that makes them duals.
_BALANCES = {"load_balance": ("price_per_mwh", 1), "water_balance": ("water_value_per_hm3", -1)}


def recorded_families(problem: StageProblem) -> set[str]:
    columns = {family.name for family in problem.columns if len(family.members)}
    rows = {family.name for family in problem.rows} & FAMILIES.keys()
    return rows | {name for name, column in _BOUNDS.items() if column in columns}


def placed(families: list[Family]) -> list[tuple[Family, slice]]:
    ends = np.cumsum([len(family.members) for family in families]).tolist()
    return [
        (family, slice(end - len(family.members), end))
        for family, end in zip(families, ends, strict=True)
    ]


def _shaped(family: Family, values: Array, elsewhere: float = 0.0) -> Array:
    full = np.full((len(values), math.prod(family.shape)), elsewhere)
    full[:, family.members] = values
    return full.reshape(len(values), *family.shape)


def family_duals(model: Model, decisions: Decisions) -> dict[str, Array]:
    """Return the duals of each recorded family by solution; 0 where it has no row."""
    problem = model.graph.nodes[decisions.node].problem
    found = {
        family.name: _shaped(family, decisions.duals[:, span])
        for family, span in placed(problem.rows)
        if family.name in FAMILIES
    }
    if "outflow_limits" in found:
        # A shortfall is capped at the minimum itself. With no outflow at all it sits on that cap,
        # and the row's dual may then exceed the penalty, which is all that a higher minimum costs.
        family, span = next(
            p for p in placed(problem.columns) if p[0].name == "outflow_shortfall_m3s"
        )
        penalty = _shaped(family, problem.cost[None, span], np.inf)
        found["outflow_limits"] = np.minimum(found["outflow_limits"], penalty)
    found |= _bound_duals(problem, decisions, model.study.cell_hydro)
    return {f"{name}_dual": found[name] for name in recorded_families(problem)}


def _bound_duals(
    problem: StageProblem, decisions: Decisions, cell_hydro: Array
) -> dict[str, Array]:
    """Return the duals of limits that are bounds, which are reduced costs.

    Prices alone would not do: their difference may be due to one of the user's constraints.
    """
    reduced = problem.cost - (problem.matrix.T @ decisions.duals.T).T
    reduced[:, problem.state_out] = decisions.state_duals
    at_most = reduced.clip(max=0) * (problem.upper > 0)

    def total(values: Array, *names: str) -> Array:
        parts = [
            _shaped(f, values[:, span]) for f, span in placed(problem.columns) if f.name in names
        ]
        return np.asarray(np.sum(parts, axis=0))

    # A plant has limits on flow and on power, whole and by bus, so all of them are raised together.
    storage = total(reduced, "storage_between", "storage_out")
    worth = at_most * np.where(problem.upper < np.inf, problem.upper, 0.0)
    by_cell = total(worth, "cell_turbined", "plane_generation")
    turbines = np.zeros((*storage.shape, by_cell.shape[2]))
    np.add.at(turbines.swapaxes(0, 1), cell_hydro, by_cell.swapaxes(0, 1))
    for family, span in placed(problem.rows):
        if family.name in ("max_turbined", "max_generation"):
            turbines += _shaped(family, decisions.duals[:, span] * problem.row_upper[span])
    return {
        "storage_limits": storage,
        "turbine_capacity": turbines / 100,
        "thermal_limits": total(reduced, "thermal_generation"),
        "line_capacity": total(at_most, "line_direct", "line_reverse"),
    }


def dual_of(simulation: xarray.Dataset, name: str) -> xarray.DataArray:
    """Return the rise in cost for one unit more on the constraint's bound, in the stage's money."""
    ids, names = simulation["constraint"].values, simulation["constraint_name"].values
    built_in = [*_BALANCES, *(family for family in FAMILIES if f"{family}_dual" in simulation)]
    if name in built_in and name not in names:
        result, sign = _BALANCES.get(name, (f"{name}_dual", 1))
        unit = FAMILIES[name][1] if name in FAMILIES else simulation[result].attrs["units"]
        values = simulation[result] if sign > 0 else -simulation[result]
        return values.rename(name).assign_attrs(units=unit)
    if name not in names and name not in ids.astype(str):
        fix = suggest(name, [*built_in, *names])
        raise refuse("dual", "", f"there is no constraint '{name}'", fix)
    index = find(name, ids, np.asarray(names, object), "constraint", "dual")
    values = simulation["constraint_dual"].isel(constraint=index)
    return values.rename(name).assign_attrs(units="currency/unit of the constraint")
