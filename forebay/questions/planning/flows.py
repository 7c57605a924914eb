"""What gives and takes energy in a simulation, as readings in MW by scenario, step and entity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import Case
from forebay.components.core.component import Component, MixLayer
from forebay.components.pump import Pumps
from forebay.results.paths import Reading, SimulatedPaths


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
    return sorted(found, key=lambda giver: (not giver.component.capacity_mw, giver.layer.height))


def takers(paths: SimulatedPaths) -> Iterator[Taker]:
    if "pumped_m3s" in paths:
        pumped_m3s, rate = paths.level("pumped_m3s"), paths.case[Pumps].consumption_mw_per_m3s
        yield Taker("Pumping", lambda rows, steps: pumped_m3s(rows, steps) * rate)
    if "battery_charge_mw" in paths:
        yield Taker("Charging", paths.level("battery_charge_mw"))
    if len(exports := np.flatnonzero(~paths.case.contracts.imports)):
        yield Taker("Sales", _of(paths, "contract_mw", exports))


def _members(case: Case, component: Component, layer: MixLayer) -> Array:
    every = np.arange(len(case.entities(component).id))
    return np.asarray(every[layer.members(case)]) if layer.members else every


def _of(paths: SimulatedPaths, name: str, members: Array) -> Reading:
    level = paths.level(name)
    return lambda rows, steps: level(rows, steps)[:, :, members]
