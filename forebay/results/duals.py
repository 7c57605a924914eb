"""The duals of named constraints: the user's own, and the built-in families."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Array
from forebay.components import registry
from forebay.components.core.case import Case
from forebay.components.core.component import Dual
from forebay.components.core.study import StudyStage
from forebay.components.hydro.names import find
from forebay.errors import refuse, suggest
from forebay.lp.prices import Prices, placed
from forebay.sddp.problem import StageProblem
from forebay.sddp.simulation import Decisions
from forebay.study.graph import Model

if TYPE_CHECKING:
    import xarray

# Balances, whose duals are results under other names, with the sign that makes them duals.
_BALANCES = {"load_balance": ("price_per_mwh", 1), "water_balance": ("water_value_per_hm3", -1)}


def recorded_duals(case: Case, problem: StageProblem) -> dict[str, Dual]:
    """Return, by their names in results, the duals of the families that this LP has."""
    present = {family.name for family in (*problem.rows, *problem.columns) if len(family.members)}
    return {
        f"{name}_dual": dual
        for component in case.components
        for name, dual in component.duals.items()
        if (dual.family or name) in present
    }


def family_duals(model: Model, decisions: Decisions) -> dict[str, Array]:
    """Return the duals of each recorded family by solution; 0 where it has no member."""
    problem = model.graph.nodes[decisions.node].problem
    prices = Prices(problem, decisions.duals, decisions.state_duals)
    return {
        name: dual.find(model.views[decisions.node].study, prices)
        if dual.find
        else prices.by_row(prices.duals, name.removesuffix("_dual"))
        for name, dual in recorded_duals(model.study.case, problem).items()
    }


def with_set_prices(model: Model, decisions: Decisions) -> Decisions:
    """Return the same decisions, with the load balance's duals that a component picks, if any."""
    case, problem = model.study.case, model.graph.nodes[decisions.node].problem
    stage = StudyStage(model.views[decisions.node].study, int(case.nodes.stage[decisions.node]))
    priced = decisions.solutions if decisions.best_solutions is None else decisions.best_solutions
    for component in case.components:
        evaluate = partial(model.outputs_of(decisions.node).evaluate, priced, decisions.duals)
        if component.set_prices and (price := component.set_prices(stage, evaluate)) is not None:
            ((_, rows),), duals = placed(problem.rows)["load_balance"], decisions.duals.copy()
            duals[:, rows] = (price * stage.block_hours).reshape(len(duals), -1)
            decisions = replace(decisions, duals=duals)
    return decisions


def result_units() -> dict[str, str]:
    """Return the units of the results whose names do not end in one."""
    components = registry.COMPONENTS
    of_duals = {f"{name}_dual": dual.unit for own in components for name, dual in own.duals.items()}
    return of_duals | {name: unit for own in components for name, unit in own.units.items()}


def dual_of(simulation: xarray.Dataset, name: str) -> xarray.DataArray:
    """Return the rise in cost for one unit more on the constraint's bound, in the stage's money."""
    ids, names = simulation["constraint"].values, simulation["constraint_name"].values
    families = [name for own in registry.COMPONENTS for name in own.duals]
    built_in = [*_BALANCES, *(family for family in families if f"{family}_dual" in simulation)]
    rules = simulation["rule_name"].values.tolist() if "rule_dual" in simulation else []
    if name in rules:
        values = simulation["rule_dual"].isel(rule=rules.index(name))
        return values.rename(name).assign_attrs(units=result_units()["rule_dual"])
    if name in built_in and name not in names:
        result, sign = _BALANCES.get(name, (f"{name}_dual", 1))
        unit = result_units().get(result) or simulation[result].attrs["units"]
        values = simulation[result] if sign > 0 else -simulation[result]
        return values.rename(name).assign_attrs(units=unit)
    if name not in names and name not in ids.astype(str):
        fix = suggest(name, [*built_in, *names, *rules])
        raise refuse("dual", "", f"there is no constraint '{name}'", fix)
    index = find(name, ids, np.asarray(names, object), "constraint", "dual")
    values = simulation["constraint_dual"].isel(constraint=index)
    return values.rename(name).assign_attrs(units="currency/unit of the constraint")
