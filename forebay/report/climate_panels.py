"""The report's parts on regimes, irrigation and the backtest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import ratio
from forebay.components.irrigation import Sites
from forebay.hydrology.regimes.chain import gauged_m3s
from forebay.hydrology.regimes.model import Regimes
from forebay.questions.backtest import comparison_text
from forebay.report.charts import GREY, Chart
from forebay.report.elements import PageTable
from forebay.results.irrigation import expected_supply
from forebay.results.paths import SimulatedPaths
from forebay.wording import number, percent

_COLOURS = {2: (1, 0), 3: (1, 2, 0), 4: (4, 1, 5, 0), 5: (4, 1, 2, 5, 0)}  # from dry to wet


@dataclass(frozen=True)
class RegimePanel:
    table: PageTable
    charts: dict[int, Chart]


@dataclass(frozen=True)
class BacktestPanel:
    heading: str
    paragraphs: list[str]
    tables: list[PageTable]
    basis: str
    charts: dict[int, Chart]


def regime_table(regimes: Regimes) -> PageTable:
    names, weight = regimes.regime_name.tolist(), regimes.gauge.weight
    usual = ratio(
        gauged_m3s(weight, regimes.mean_m3s).mean(axis=1),
        gauged_m3s(weight, regimes.pooled_mean_m3s).mean(),
    )
    columns = (
        usual,
        np.bincount(regimes.decoded, minlength=len(names)) / len(regimes.decoded),
        regimes.first_probability,
        *regimes.chain.transition.T,
    )
    head = ["Regime", "Flow, of the mean", "Of the record", "In the first stage"]
    rows = [[name, *map(percent, values)] for name, *values in zip(names, *columns, strict=True)]
    scores = ", ".join(
        f"{count}: {number(bic)} and {number(aic)}"
        for count, bic, aic in zip(regimes.candidate, regimes.bic, regimes.aic, strict=True)
    )
    about = f"The regimes are {regimes.source}."
    if len(regimes.candidate) > 1:
        about += f" BIC and AIC, by their number, are {scores}."
    return PageTable([*head, *(f"Next: {name}" for name in names)], rows, note=about)


def regime_charts(regimes: Regimes, paths: SimulatedPaths | None) -> Iterator[Chart]:
    about = "The gauge's flow without its season. Regimes are labelled with hindsight."
    record = Chart("Regimes in the record", "standard deviations", about)
    ahead = Chart("Regimes ahead", "% of scenarios", "The share of simulated scenarios in each.")
    for regime, (name, colour) in enumerate(
        zip(regimes.regime_name, _COLOURS[len(regimes)], strict=True)
    ):
        index = np.where(regimes.decoded == regime, regimes.index, np.nan)
        record.add("", "dots", name, colour, regimes.period_start, index)
        if paths:
            held = paths.reading("regime")
            share = paths.mean(lambda rows, steps, j=regime, read=held: read(rows, steps) == j)  # type: ignore[misc]
            ahead.add("", "stack", name, colour, paths.start, 100 * share)
    yield from (record, ahead)


def irrigation_table(paths: SimulatedPaths) -> PageTable | None:
    sites, found = paths.case[Sites], expected_supply(paths)
    rows = [
        (name, paths.case.hydros.name[source], number(hm3), percent(share), percent(reliability))
        for name, source, hm3, share, reliability in zip(
            sites.name, sites.source, *found.values(), strict=True
        )
    ]
    head = ("Site", "Source", "Demand, hm³", "Supplied", "Reliability")
    about = "Over the horizon. Reliability is the share of stages in which the whole demand is met."
    return PageTable(head, rows, text_columns=2, note=about) if rows else None


def backtest_panel(found: dict[str, Any], charts: dict[int, Chart]) -> BacktestPanel:
    return BacktestPanel(
        heading=comparison_text.heading(found),
        paragraphs=[*comparison_text.gains(found), *found["notes"]],
        tables=[
            PageTable(head, rows, folds=False) for head, *rows in comparison_text.tables(found)
        ],
        basis=comparison_text.BASIS,
        charts=charts,
    )


def backtest_charts(found: dict[str, Any], paths: SimulatedPaths) -> Iterator[Chart]:
    if not found["hydros"]:
        return
    stored = Chart("Stored energy along the record", "GWh", "The mean of each year.")
    about = "Years in order of their hydro generation, so the dry ones are on the left."
    energy = Chart("Annual energy", "GWh", about, x_title="% of years with less")
    below = 100 * (np.arange(len(found["years"])) + 0.5) / len(found["years"])
    first = np.flatnonzero(np.diff(paths.stage == paths.stage[0], prepend=0) > 0)
    stored_gwh = np.add.reduceat(paths["stored_energy_mwh"].sum(axis=2) / 1e3, first, axis=1)
    stored_gwh /= np.diff(first, append=paths.steps)
    for index, policy in enumerate(found["policies"]):
        colour = index if "store" in policy else GREY
        stored.add("", "line", policy["name"], colour, paths.start[first], stored_gwh[index])
        energy.add(
            "", "line", policy["name"], colour, below, np.sort(policy["by_year"]["energy_gwh"])
        )
    yield from (stored, energy)
