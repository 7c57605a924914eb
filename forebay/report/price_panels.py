"""The report's part on uncertain prices: revenue, the price levels, and water value by level."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import Case
from forebay.prices.chain import PriceChain
from forebay.questions.choices import Key
from forebay.questions.water_values import Question, WaterValues
from forebay.report.charts import FAN, GREY, Chart, useful_mwh
from forebay.report.elements import Card, MeanAndRange, PageTable, Topic
from forebay.results.paths import SimulatedPaths, mean_and_percentiles, quantiles
from forebay.results.revenue import Trade, capture_in_words, revenue_of, spread_in_words
from forebay.store.fitted import read_prices
from forebay.store.store import Store
from forebay.wording import amount, counted, number, percent

_COLOURS = (0, 5, 2, 1, 4)  # from cheap to dear
_VALUED_STAGES, _DRAWN_YEARS = 36, 8
_PERCENTS = np.arange(0.5, 100)


def revenue_cards(paths: SimulatedPaths) -> list[Card]:
    if (found := revenue_of(paths)) is None:
        return []
    about = f"Undiscounted, up to {paths.end[-1]}; {spread_in_words(found)}."
    cards = [Card("Market revenue", amount(found["mean"]), about)]
    if (captured := found["captured_price_per_mwh"]) is not None:
        cards.append(
            Card("Captured price", number(captured), f"Per MWh, {capture_in_words(found)}.")
        )
    return cards


def prices_topic(store: Store, paths: SimulatedPaths | None) -> Topic | None:
    if (chain := read_prices(store)) is None:
        return None
    values = WaterValues(store)
    charts, tables = [_level_prices(values.case, chain)], []
    if paths:
        trade = Trade.of(paths)
        tables.append(_by_year(trade, paths.weights))
        charts += [
            _distribution(trade, paths),
            _water_by_level(values, chain, paths),
            _sales(paths),
        ]
    return Topic(
        paragraphs=[_about(chain)],
        tables=tables,
        charts=charts,
        details=[_first_stage(chain)] if len(chain) > 1 else [],
    )


def _about(chain: PriceChain) -> str:
    text = f"The policy knows {counted(len(chain), 'price level')}, from {chain.source}."
    if len(chain) == 1:
        return text
    today = chain.today[0].upper() + chain.today[1:]
    return (
        f"{text} {today}. The levels keep {percent(chain.spread_kept)} of the data's standard"
        f" deviation. Prices {chain.step_days:.0f} days apart have a correlation of"
        f" {chain.chain_autocorrelation[0]:z.2f}, against {chain.data_autocorrelation[0]:z.2f} in"
        f" the data. Link to inflow: {chain.link}."
    )


def _colour(chain: PriceChain, level: int) -> int:
    return _COLOURS[round(level * (len(_COLOURS) - 1) / max(len(chain) - 1, 1))]


def _by_year(trade: Trade, weights: Array) -> PageTable:
    def rows(own: Trade, labels: list[str]) -> list[list[str | MeanAndRange]]:
        mean, low, *_, high = mean_and_percentiles(own.revenue, weights)
        expected = own.expected(weights)
        figures = (
            expected.sold_mwh[0] / 1e3,
            *([expected.bought_mwh[0] / 1e3] if buys else []),
            expected.captured_price_per_mwh[0],
            expected.mean_price_per_mwh[0],
        )
        return [
            [
                label,
                MeanAndRange(amount(mean[at]), amount(low[at]), amount(high[at])),
                *(number(values[at]) for values in figures),
            ]
            for at, label in enumerate(labels)
        ]

    buys = bool(trade.bought_mwh.any())
    head = ["Year", "Revenue", "Sold, GWh", *(["Bought, GWh"] if buys else [])]
    body = rows(trade, [str(year) for year in trade.year])
    if len(body) > 1:
        body = rows(trade.over_all_years(), ["All"]) + body
    note = (
        "Revenue is sales less purchases, undiscounted, and its range holds 90 % of scenarios. The"
        " captured price is what a MWh that is sold fetches; the mean price is over all hours."
    )
    return PageTable(
        [*head, "Captured price", "Mean price"], body, note=note, leads_with_total=len(body) > 1
    )


def _first_stage(chain: PriceChain) -> PageTable:
    names, following = chain.price_level_name, np.flatnonzero(chain.transition[0].any(axis=0))
    rows = [
        [
            names[level],
            number(chain.price_per_mwh[0, level]),
            percent(round(chain.first_probability[level], 3)),
            *(percent(round(chance, 3)) for chance in chain.transition[0, level, following]),
        ]
        for level in np.flatnonzero(chain.present[0])
    ]
    head = ["Level", "Price per MWh", "Chance", *(f"Next: {name}" for name in names[following])]
    return PageTable(
        head, rows, folds=False, title="The first stage's levels, and what follows each"
    )


def _level_prices(case: Case, chain: PriceChain) -> Chart:
    about = (
        "Each level's mean price in each stage. The dashed line is what today leads one to expect."
    )
    chart = Chart("Price levels", "currency/MWh", about)
    for level, name in enumerate(chain.price_level_name):
        own = chain.price_per_mwh[:, level]
        chart.add("", "line", name, _colour(chain, level), case.stages.start, own)
    expected = np.nansum(chain.probability * chain.price_per_mwh, axis=1)
    chart.add("", "dash", "expected", GREY, case.stages.start, expected)
    return chart


def _distribution(trade: Trade, paths: SimulatedPaths) -> Chart:
    about = (
        "Sales less purchases in each calendar year, undiscounted. Poor scenarios are on the left."
    )
    chart = Chart("Distribution of revenue", "currency", about, x_title="% of scenarios")
    for colour, year in enumerate(trade.year[:_DRAWN_YEARS]):
        levels = quantiles(trade.revenue[:, colour], paths.weights, _PERCENTS / 100)
        chart.add("", "line", str(year), colour, _PERCENTS, levels)
    return chart


def _sales(paths: SimulatedPaths) -> Chart:
    chart = Chart("Sales to the market", "MW", FAN)
    spread = paths.spread(paths.level("market_sale_mw"))[:, :, 0]
    chart.add("", "fan", "Sales", 0, paths.start, spread)
    return chart


def _water_by_level(values: WaterValues, chain: PriceChain, paths: SimulatedPaths) -> Chart:
    case, hydros = values.case, values.case.hydros
    content_mwh = useful_mwh(case)
    chart = Chart("Water value by price level", "currency/MWh", "")
    if not content_mwh.any():
        return chart
    plant = int(content_mwh.argmax())
    plant_id, limits = int(hydros.id[plant]), (hydros.min_storage_hm3, hydros.max_storage_hm3)
    least_hm3, most_hm3 = (limit[paths.stage, plant] for limit in limits)
    has_cuts = np.isin(paths.stage, case.nodes.stage[values.policy.layout["cut_node"]])
    steps = np.flatnonzero(has_cuts & (least_hm3 < most_hm3))
    if not len(steps):
        return chart
    steps = steps[:: -(-len(steps) // _VALUED_STAGES)]
    stored_hm3 = paths.mean(paths.reading("storage_hm3"))[:, plant].clip(least_hm3, most_hm3)
    worth = np.full((len(chain), len(steps)), np.nan)
    for at, stage in enumerate(paths.stage[steps].tolist()):
        storage: dict[Key, float | str] = {plant_id: float(stored_hm3[steps[at]])}
        found = values.table(Question(int(case.stages.id[stage]), plant_id, storage=storage))
        worth[chain.present[stage], at] = found["water_value_per_mwh"].to_numpy()
    for level, name in enumerate(chain.price_level_name):
        chart.add("", "line", name, _colour(chain, level), paths.end[steps], worth[level])
    chart.note = (
        f"Of {hydros.name[plant]}, at its mean simulated storage at each stage's end."
        " It pays to generate when the price is higher."
    )
    return chart
