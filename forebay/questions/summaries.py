"""A simulation in a few numbers, by which simulations are put side by side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.questions import named_simulations
from forebay.results.changes import NOT_TRAINED_FOR
from forebay.results.paths import SimulatedPaths, mean_and_percentiles
from forebay.store.fitted import stored_case
from forebay.store.store import Store
from forebay.wording import amount, number, percent

_ROUNDING = 1e-8  # of the largest load or output: a smaller deficit is the solver's tolerance
_COMPARED: dict[str, Callable[[SimulationSummary], str]] = {
    "Scenarios": lambda each: f"{each.scenarios:,}",
    "Mean cost": lambda each: amount(each.mean_cost),
    "95 % interval of the mean": lambda each: (
        f"+/- {amount(each.half_width_cost)}" if each.half_width_cost else "n/a"
    ),
    "95th percentile of cost": lambda each: amount(each.p95_cost),
    "Risk of deficit": lambda each: percent(each.deficit_probability),
    "Mean deficit, GWh": lambda each: number(each.deficit_mwh / 1e3),
    "Mean price, per MWh": lambda each: number(each.mean_price_per_mwh),
    "Final stored energy, GWh": lambda each: number(each.final_stored_energy_mwh / 1e3),
}


@dataclass(frozen=True)
class SimulationSummary:
    scenarios: int
    mean_cost: float
    half_width_cost: float | None  # of the mean's 95 % interval; None if scenarios are no sample
    p95_cost: float
    deficit_probability: float  # of any deficit at any bus, in any stage
    first_year_deficit_probability: float
    deficit_mwh: float
    mean_price_per_mwh: float  # weighted by load or, without any, by time
    final_stored_energy_mwh: float
    not_trained_for: str | None  # what a what-if changed in the system, such as "load"

    @classmethod
    def of(cls, paths: SimulatedPaths) -> SimulationSummary:
        weights, hours = paths.weights, paths.block_hours[:, None]
        first_year = paths.start < paths.start[0] + np.timedelta64(365, "D")
        short, short_early = np.zeros((2, paths.scenarios), bool)
        totals = np.zeros(3)  # of deficit, load and load at its price
        for rows, steps in paths.pieces():
            deficit, load, price = (
                paths.read(name, rows, steps) for name in ("deficit_mw", "load_mw", "price_per_mwh")
            )
            by_step = sheds_load(paths, rows, steps)
            short[rows] |= by_step.any(axis=1)
            short_early[rows] |= by_step[:, first_year[steps]].any(axis=1)
            energy = np.array([deficit, load, load * price]) * hours[steps]
            totals += energy.sum(axis=(2, 3, 4)) @ weights[rows]
        mean_cost, *_, p95_cost = mean_and_percentiles(paths["total_cost"], weights)
        conditional = not np.array_equal(weights, paths["probability"])
        deficit_mwh, load_mwh, load_value = totals.tolist()
        return cls(
            scenarios=int((weights > 0).sum()),
            mean_cost=float(mean_cost),
            half_width_cost=None if conditional else paths.marker["half_width"],
            p95_cost=float(p95_cost),
            deficit_probability=float(weights @ short),
            first_year_deficit_probability=float(weights @ short_early),
            deficit_mwh=deficit_mwh,
            mean_price_per_mwh=load_value / load_mwh if load_mwh else _price_over_time(paths),
            final_stored_energy_mwh=float(weights @ _final_energy_mwh(paths)),
            not_trained_for=paths.marker.get(NOT_TRAINED_FOR),
        )


def sheds_load(paths: SimulatedPaths, rows: slice, steps: slice) -> Array:
    """Tell by scenario and step whether any bus is short in any block."""

    def largest_mw(name: str) -> Array:
        return np.asarray(paths.read(name, rows, steps).max(axis=(2, 3), initial=0))

    size_mw = largest_mw("load_mw")
    if not size_mw.all() and "hydro_generation_mw" in paths:
        size_mw = np.maximum(size_mw, largest_mw("hydro_generation_mw"))
    return np.asarray(largest_mw("deficit_mw") > _ROUNDING * size_mw)


def _price_over_time(paths: SimulatedPaths) -> float:
    """Return the mean over all hours, at the buses that sell energy or else at all of them."""
    contracts = paths.case.contracts
    by_step = paths.mean(paths.level("price_per_mwh"))
    by_bus = np.average(by_step, axis=0, weights=paths.block_hours.sum(axis=1))
    selling = np.unique(contracts.bus[~contracts.imports])
    return float(by_bus[selling].mean() if len(selling) else by_bus.mean())


def _final_energy_mwh(paths: SimulatedPaths) -> Array:
    final = np.zeros(paths.scenarios)
    for rows, steps in paths.pieces():
        if steps.stop == paths.steps and "stored_energy_mwh" in paths:
            final[rows] = paths.read("stored_energy_mwh", rows, steps)[:, -1].sum(axis=1)
    return final


def simulation_summaries(store: Store) -> dict[str, SimulationSummary]:
    """Return those of the run's own simulation, and of each what-if that is not stale."""
    store.require("train")
    stores = {"(run)": store} if "simulate" in store.steps else {}
    stores |= named_simulations.current(store)
    if not stores:
        store.require("simulate")
    case = stored_case(store)
    return {name: SimulationSummary.of(SimulatedPaths(own, case)) for name, own in stores.items()}


def comparison(found: dict[str, SimulationSummary]) -> list[list[str]]:
    """Return a labelled row for each figure, with a cell for each simulation."""
    rows = [[label, *map(cell, found.values())] for label, cell in _COMPARED.items()]
    if any(untrained := [each.not_trained_for or "" for each in found.values()]):
        rows.append(["Policy not trained for", *untrained])
    return rows
