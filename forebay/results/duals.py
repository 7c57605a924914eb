"""The duals of named constraints: the user's own, and the built-in families."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Array
from forebay.errors import refuse, suggest
from forebay.results.choices import find
from forebay.sddp.problem import StageProblem

if TYPE_CHECKING:
    import xarray

# Families of rows whose duals a simulation records as NAME_dual, with their dimensions and units.
FAMILIES = {
    "outflow_limits": ("hydro block", "currency/(m3/s)"),
    "min_turbined": ("hydro block", "currency/(m3/s)"),
    "min_generation": ("hydro block", "currency/MW"),
    "storage_floor": ("hydro", "currency/hm3"),
    "filling_floor": ("hydro", "currency/hm3"),
    "delivery": ("thermal", "currency/MW"),
}
# Balances, whose duals are results under other names, with the sign that makes them duals.
_BALANCES = {"load_balance": ("price_per_mwh", 1), "water_balance": ("water_value_per_hm3", -1)}


def family_duals(problem: StageProblem, duals: Array) -> dict[str, Array]:
    """Return the duals of each recorded family by solution; 0 where it has no row."""
    found, first = {}, 0
    for family in problem.rows:
        if family.name in FAMILIES:
            values = np.zeros((len(duals), *family.shape))
            own = duals[:, first : first + len(family.members)]
            values.reshape(len(duals), -1)[:, family.members] = own
            found[f"{family.name}_dual"] = values
        first += len(family.members)
    first = 0
    for family in problem.columns:
        # A shortfall is capped at the minimum itself. With no outflow at all it sits on that cap,
        # and the row's dual may then exceed the penalty, which is all that a higher minimum costs.
        if family.name == "outflow_shortfall_m3s" and len(family.members):
            flat = found["outflow_limits_dual"].reshape(len(duals), -1)
            penalty = problem.cost[first : first + len(family.members)]
            flat[:, family.members] = np.minimum(flat[:, family.members], penalty)
        first += len(family.members)
    return found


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
