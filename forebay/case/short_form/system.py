"""A short case's entries with every limit, cost and price laid over its stages and blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from forebay import ceilings
from forebay.calendar.values import ValueReader
from forebay.case.short_form import schema
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.day_blocks import day_blocks
from forebay.case.short_form.loads import ShapedLoad, shaped_loads
from forebay.case.short_form.outages import WITH_OUTAGES, after_outages, lost_by_day
from forebay.case.short_form.rivers import RATE, complete_place, pump_consumption
from forebay.case.short_form.shedding import read_tiers
from forebay.case.short_form.weather import Offer, offer_of
from forebay.components.battery.records import Battery
from forebay.errors import refuse
from forebay.files.documents import entry_label
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE

Assets = dict[str, list[Asset[Any]]]  # by the name of their list


@dataclass(frozen=True, kw_only=True)
class System:
    """Ids are positions in its lists."""

    written: schema.ShortCase
    grid: Grid
    hydros: list[Asset[schema.ShortHydro]]
    river_nodes: list[Asset[schema.RiverNode]]
    thermals: list[Asset[schema.ShortThermal]]
    sources: list[Asset[schema.ShortSource]]
    pumps: list[Asset[schema.ShortPump]]
    batteries: list[Asset[Battery]]
    buses: list[Asset[schema.ShortBus]]
    lines: list[Asset[schema.ShortLine]]
    penalties: Asset[schema.Penalties]
    loads: list[ShapedLoad]  # of each bus
    tiers: list[list[Asset[schema.Tier]]]  # of each bus; none if it has the common ones
    common_tiers: list[Asset[schema.Tier]]
    offers: list[Offer]  # of each source
    pump_mw_per_m3s: list[float]
    market_range: tuple[float, ...] = ()  # the lowest and the highest price under [prices]
    defaults: dict[str, float] = field(default_factory=dict)  # of the penalties that are not given

    @property
    def cascade(self) -> list[Asset[schema.RiverNode]]:
        return [*self.hydros, *self.river_nodes]


def name_of(entry: Any) -> str:
    """Only a line may lack a name."""
    return str(entry.name or f"{entry.source} to {entry.target}")


def read_assets(case: schema.ShortCase, files: Mapping[str, str], values: ValueReader) -> Assets:
    found: Assets = {key: [] for key in schema.LISTS if key != "outages"}
    for key, assets in found.items():
        for index, entry in enumerate(getattr(case, key)):
            place = entry_label(key, index, entry)
            assets.append(Asset.read(values, entry, name_of(entry), files[key], place))
    if not case.buses:
        keys: dict[str, Any] = {key: getattr(case.study, key) for key in schema.KEYS_OF_ONLY_BUS}
        bus = schema.ShortBus.model_construct(name=schema.ONLY_BUS, **keys)
        found["buses"] = [Asset.read(values, bus, bus.name, OWN_FILE, "study")]
    return found


def lay_system(
    case: schema.ShortCase,
    assets: Assets,
    files: Mapping[str, str],
    values: ValueReader,
    findings: Findings,
) -> System:
    lists = {key: own for key, own in assets.items() if key != "blocks"}
    penalties = Asset.read(values, case.penalties, "", OWN_FILE, "penalties")
    findings.raise_errors()
    every = [penalties, *(asset for own in lists.values() for asset in own)]
    blocks = day_blocks(case.study, assets["blocks"], every, values.days, findings)
    if (cells := blocks.hours.size * max(map(len, lists.values()))) > ceilings.ARRAY_CELLS:
        problem = f"stages x blocks x plants come to {cells:,}, over the limit of {ceilings.ARRAY_CELLS:,}"
        raise refuse(OWN_FILE, "study", problem, "Use fewer stages or blocks")
    grid = Grid(values.days, blocks, findings)
    for asset in every:
        asset.lay(grid)
    findings.raise_errors()
    rates = [pump_consumption(pump, grid) for pump in lists["pumps"]]
    _complete(lists, grid)
    loads = shaped_loads(lists["buses"], assets["blocks"], grid)
    tiers = [read_tiers(bus, values, grid) for bus in lists["buses"]]
    common_tiers = read_tiers(penalties, values, grid)
    findings.raise_errors()
    _apply_outages(case, lists, rates, files["outages"], grid)
    offers = [offer_of(source, grid) for source in lists["sources"]]
    findings.raise_errors()
    return System(
        written=case,
        grid=grid,
        hydros=lists["hydros"],
        river_nodes=lists["river_nodes"],
        thermals=lists["thermals"],
        sources=lists["sources"],
        pumps=lists["pumps"],
        batteries=lists["batteries"],
        buses=lists["buses"],
        lines=lists["lines"],
        penalties=penalties,
        loads=loads,
        tiers=tiers,
        common_tiers=common_tiers,
        offers=offers,
        pump_mw_per_m3s=rates,
    )


def _complete(lists: Assets, grid: Grid) -> None:
    for place in (*lists["hydros"], *lists["river_nodes"]):
        complete_place(place, grid)
    for plant in lists["thermals"]:
        plant.check_order(grid, "min_mw", "max_mw")
    for pump in lists["pumps"]:
        pump.check_order(grid, "min_m3s", "max_m3s")
    for line in lists["lines"]:
        line.values.setdefault("reverse_mw", line["max_mw"])
    for bus in lists["buses"]:
        if "max_purchase_mw" in bus and "price_per_mwh" not in bus:
            problem = "there is no price_per_mwh to buy at"
            bus.report(grid.findings, "max_purchase_mw", problem, "Add one, or remove this key")


def _apply_outages(
    case: schema.ShortCase, lists: Assets, pump_rates: list[float], file: str, grid: Grid
) -> None:
    names = {kind: [asset.name for asset in lists[kind]] for kind in WITH_OUTAGES}
    for (kind, index), lost_mw in lost_by_day(case.outages, names, file, grid).items():
        values = lists[kind][index].values
        mw_per_m3s = pump_rates[index] if kind == "pumps" else values.get(RATE, 0.0)
        values.update(after_outages(kind, values, lost_mw, mw_per_m3s, grid))
