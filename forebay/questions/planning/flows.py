"""What gives and takes energy in a simulation, as readings in MW by scenario, step and entity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import Case
from forebay.components.core.component import Component, MixLayer
from forebay.components.market.component import MARKET
from forebay.components.market.records import market_of
from forebay.components.pump import Pumps
from forebay.results.paths import Reading, SimulatedPaths

# A market buys by negative sales, which would otherwise cancel those of other hours.
_PURCHASES = MixLayer("Purchases", "market_sale_mw", 3)


class Giver(NamedTuple):
    """A band of the generation mix."""

    component: Component
    layer: MixLayer
    members: Array  # positions among the component's entities
    power_mw: Reading


class Taker(NamedTuple):
    """A use of energy beside the load."""

    title: str
    power_mw: Reading


def givers(paths: SimulatedPaths) -> list[Giver]:
    """Return them from the bottom of the stack up, with what is no plant, the deficit, on top."""
    found = []
    for component in paths.case.components:
        if not (layer := component.mix) or layer.result not in paths:
            continue
        if len(members := _members(paths.case, component, layer)):
            found.append(Giver(component, layer, members, _of(paths, layer.result, members)))
    if (market := market_of(paths.case)) and (
        paths.case.contracts.min_mw[:, market.contract] < 0
    ).any():
        bought_mw = _positive_part(paths, _PURCHASES.result, market.id, sign=-1.0)
        found.append(Giver(MARKET, _PURCHASES, market.id, bought_mw))
    return sorted(found, key=lambda giver: (not giver.component.capacity_mw, giver.layer.height))


def takers(paths: SimulatedPaths) -> Iterator[Taker]:
    if "pumped_m3s" in paths:
        pumped_m3s, rate = paths.level("pumped_m3s"), paths.case[Pumps].consumption_mw_per_m3s
        yield Taker("Pumping", lambda rows, steps: pumped_m3s(rows, steps) * rate)
    if "battery_charge_mw" in paths:
        yield Taker("Charging", paths.level("battery_charge_mw"))
    if len(exports := np.flatnonzero(~paths.case.contracts.imports)):
        yield Taker("Sales", _positive_part(paths, "contract_mw", exports, sign=1.0))


def _members(case: Case, component: Component, layer: MixLayer) -> Array:
    every = np.arange(len(case.entities(component).id))
    return np.asarray(every[layer.members(case)]) if layer.members else every


def _positive_part(paths: SimulatedPaths, name: str, members: Array, *, sign: float) -> Reading:
    """Average the blocks by their hours, counting only those whose value has this sign."""
    share = paths.block_hours / paths.block_hours.sum(axis=1, keepdims=True)
    return lambda rows, steps: np.einsum(
        "nseb,sb->nse",
        (sign * paths.read(name, rows, steps)[:, :, members]).clip(min=0),
        share[steps],
    )


def _of(paths: SimulatedPaths, name: str, members: Array) -> Reading:
    level = paths.level(name)
    return lambda rows, steps: level(rows, steps)[:, :, members]
