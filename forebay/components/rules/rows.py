"""The user's variables, rows and costs in the stage LP."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.core.study import StudyStage
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.turbines import Turbines
from forebay.components.rules.records import OWN_VALUES, Rules, RuleVariables
from forebay.lp.builder import Output, StageBuilder
from forebay.lp.terms import Terms

HYDRO_MAX = "hydro_max_mw"
_WITH_MAX_MW = ("thermal", "battery")


def readable(lp: StageBuilder, stage: StudyStage) -> dict[str, Output]:
    """Return what a rule may read: the results that are no duals, and the plants' limits."""
    found = {
        name: output
        for name, output in lp.reports.items()
        # Merged blocks leave some generic constraints out, and with them their violations.
        if not output.dual and output.dims.split()[:1] not in ([], ["constraint"])
    }
    found[HYDRO_MAX] = Output("hydro block", Terms.of(_hydro_max_mw(HydroStage(stage))))
    for own in stage.case.components:
        if own.name in _WITH_MAX_MW and own.capacity_mw:
            limit = Terms.of(own.capacity_mw(stage))
            found[f"{own.name}_max_mw"] = Output(f"{own.name} block", limit)
    return found


def _hydro_max_mw(stage: HydroStage) -> Array:
    """Return what each plant's turbines in service can make, if they have the water and the head."""
    turbines = Turbines.of(stage)
    flow_m3s, power_mw = turbines.limits["max_turbined_m3s"], turbines.limits["max_generation_mw"]
    by_flow_mw = np.where(
        turbines.planed[:, None], np.inf, flow_m3s * turbines.productivity[:, None]
    )
    by_plant_mw = stage.cascade.by_plant(np.minimum(power_mw, by_flow_mw))
    return np.asarray(np.minimum(by_plant_mw, stage.limit("max_generation_mw")))


def add_variables(lp: StageBuilder, stage: StudyStage) -> None:
    variables = stage.case[RuleVariables]
    lower, upper = stage.by_block(variables.lower), stage.by_block(variables.upper)
    exists = ~np.isnan(lower)
    values = lp.columns("rule_variable", lower, upper, exists, own_units=True)
    # One for the whole stage shows in each block.
    entity, block = np.indices(exists.shape)
    lp.report(OWN_VALUES, "rule_variable block", values[entity, np.where(exists, block, 0)])


def add_rules(lp: StageBuilder, stage: StudyStage) -> None:
    """lower <= the sum of a row's terms <= upper, and each cost is the sum of its own."""
    rules, outputs = stage.case[Rules], readable(lp, stage)
    terms, count = rules.terms, len(rules.id)
    here = np.arange(*np.searchsorted(terms.stage, [stage.index, stage.index + 1]))
    in_rows, in_costs = here[terms.owner[here] < count], here[terms.owner[here] >= count]

    row = terms.owner[in_rows] * stage.blocks + terms.owner_block[in_rows]
    every_row = np.arange(count * stage.blocks).reshape(count, stage.blocks)
    sides = _sums(rules, outputs, in_rows, row, every_row.size)[every_row]
    lower, upper = stage.by_block(rules.lower), stage.by_block(rules.upper)
    duals = lp.rows("rule", sides, lower, upper, ~np.isnan(lower), own_units=True)
    lp.report("rule_dual", "rule block", duals, dual=True)

    costs = _sums(rules, outputs, in_costs, terms.owner[in_costs] - count, len(rules.cost_name))
    for index, name in enumerate(rules.cost_name):
        lp.charge(str(name), costs[index] + rules.fixed_cost[stage.index, index])


def _sums(
    rules: Rules, outputs: dict[str, Output], chosen: Array, target: Array, count: int
) -> Terms:
    """Return so many sums, of which each chosen term goes into its target."""
    terms, sums = rules.terms, Terms.of(np.zeros(count))
    for result in np.unique(terms.result[chosen]).tolist():
        is_own, values = terms.result[chosen] == result, outputs[rules.result_name[result]].terms
        own = chosen[is_own]
        by_block = values if len(values.shape) > 1 else values[:, None]
        read = by_block[terms.entity[own], terms.block[own].clip(min=0)]
        sums += (read * terms.coefficient[own]).sum_into(target[is_own], count)
    return sums
