"""What a short case must know of `[prices]` before it is expanded: its bus, its range, its files."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.calendar.days import ByParts
from forebay.case.settings.layers import OWN_FILE, merge, nested
from forebay.case.short_form.assets import Asset
from forebay.components.hydro.names import find_bus
from forebay.components.market.data import read_price_data
from forebay.components.market.settings import PriceSettings
from forebay.errors import refuse
from forebay.files.documents import parse
from forebay.files.reader import Reader


@dataclass(frozen=True)
class ShortMarket:
    settings: PriceSettings
    range_per_mwh: tuple[float, float]  # which the default penalties heed
    tables: dict[str, bytes]  # which the full case reads again

    def open_at_bus(self, buses: Sequence[Asset[Any]], stages: int) -> None:
        """Let the market's bus go without a load, and see that it has no other price."""
        if self.settings.contract is not None:
            problem = "it names a contract of a full case"
            raise refuse(
                OWN_FILE, "prices.contract", problem, "Remove it, and name a bus if need be"
            )
        names = np.array([bus.name for bus in buses], object)
        at = find_bus(self.settings.bus, np.arange(len(buses)), names, "prices.bus", "market")
        bus = buses[at]
        for key, fix in (
            ("price_per_mwh", "Keep one of the two"),
            ("max_purchase_mw", "Move it under [prices]"),
        ):
            if getattr(bus.entry, key) is not None:
                problem = "[prices] gives this bus its market"
                raise refuse(bus.file, f"{bus.place}.{key}", problem, fix)
        bus.given.setdefault("load_mw", ByParts.steady(np.zeros(stages), stages))


def read_short_market(
    reader: Reader, own: dict[str, Any], overrides: Mapping[str, Any]
) -> ShortMarket | None:
    """Also note in `own` that blocks follow the clock, as they always do in a short case."""
    content = copy.deepcopy({"prices": own.get("prices")})
    merge(content, {key: value for key, value in nested(overrides).items() if key == "prices"})
    if content["prices"] is None:
        return None
    settings = parse(PriceSettings, content["prices"], OWN_FILE, reader.findings, "prices")
    reader.findings.raise_errors()
    assert settings is not None
    data = read_price_data(reader, settings)
    if data.is_hourly and not (settings.blocks or settings.block_factors):
        merge(own, {"prices": {"blocks": "by_clock"}})
    # Factors may take a block's price beyond any in the data, and a negative one to twice it.
    factors = np.array(settings.block_factors or [1.0])
    spread = factors.max() / factors[factors > 0].min(initial=factors.max() or 1.0)
    lowest, highest = data.range_per_mwh
    tables = {name: reader.files.read(name) for name in data.files}
    return ShortMarket(settings, (2 * min(lowest, 0.0), highest * spread), tables)
