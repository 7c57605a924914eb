"""The duals of named constraints: the user's own, and the built-in families."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Array
from forebay.case.names import find
from forebay.errors import refuse, suggest
from forebay.sddp.problem import Family, StageProblem

if TYPE_CHECKING:
    import xarray

# Families of limits whose duals a simulation records as NAME_dual, with their dimensions and units.
FAMILIES = {
    "outflow_limits": ("hydro block", "currency/(m3/s)"),
    "min_turbined": ("hydro block", "currency/(m3/s)"),
    "min_generation": ("hydro block", "currency/MW"),
    "storage_floor": ("hydro", "currency/hm3"),
    "filling_floor": ("hydro", "currency/hm3"),
    "line_capacity": ("line block", "currency/MW"),
    "delivery": ("thermal", "currency/MW"),
}
# Balances, whose duals are results under other names, with the sign that makes them duals.
_BALANCES = {"load_balance": ("price_per_mwh", 1), "water_balance": ("water_value_per_hm3", -1)}


def recorded_families(problem: StageProblem) -> set[str]:
    lines = any(family.name == "line_direct" and len(family.members) for family in problem.columns)
    rows = {family.name for family in problem.rows} & FAMILIES.keys()
    return rows | ({"line_capacity"} if lines else set())


def _placed(families: list[Family]) -> dict[str, tuple[Family, slice]]:
    ends = np.cumsum([len(family.members) for family in families]).tolist()
    return {
        family.name: (family, slice(end - len(family.members), end))
        for family, end in zip(families, ends, strict=True)
    }


def _shaped(family: Family, values: Array, elsewhere: float = 0.0) -> Array:
    full = np.full((len(values), math.prod(family.shape)), elsewhere)
    full[:, family.members] = values
    return full.reshape(len(values), *family.shape)


def family_duals(problem: StageProblem, duals: Array) -> dict[str, Array]:
    """Return the duals of each recorded family by solution; 0 where it has no row."""
    rows, columns = _placed(problem.rows), _placed(problem.columns)
    recorded = recorded_families(problem)
    found = {
        name: _shaped(family, duals[:, span])
        for name, (family, span) in rows.items()
        if name in recorded
    }
    if "outflow_limits" in found:
        # A shortfall is capped at the minimum itself. With no outflow at all it sits on that cap,
        # and the row's dual may then exceed the penalty, which is all that a higher minimum costs.
        family, span = columns["outflow_shortfall_m3s"]
        penalty = _shaped(family, problem.cost[None, span], np.inf)
        found["outflow_limits"] = np.minimum(found["outflow_limits"], penalty)
    if "line_capacity" in recorded:
        # Capacity is a bound, so its dual is a reduced cost. Prices alone would not do: their
        # difference may be due to one of the user's constraints on the same line.
        reduced = problem.cost - (problem.matrix.T @ duals.T).T
        direct, reverse = (
            _shaped(family, reduced[:, span].clip(max=0) * (problem.upper[span] > 0))
            for family, span in (columns["line_direct"], columns["line_reverse"])
        )
        found["line_capacity"] = direct + reverse
    return {f"{name}_dual": values for name, values in found.items()}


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
