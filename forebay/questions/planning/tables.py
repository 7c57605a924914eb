"""The planner's tables of one simulation, by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import pyarrow as pa

from forebay.arrays import from_group
from forebay.case.settings.layers import with_overrides
from forebay.components.core.study import Study
from forebay.components.hydro.records import Planes
from forebay.questions.planning.annual import Annual
from forebay.questions.planning.costs import CostsByKind
from forebay.questions.planning.dry_years import driest_years
from forebay.questions.planning.flows import givers
from forebay.results.changes import START
from forebay.results.paths import SimulatedPaths
from forebay.store.store import Store


class PlanningTables:
    """`store` is the run's, even if the paths are a what-if's."""

    def __init__(self, store: Store, paths: SimulatedPaths) -> None:
        self.paths = paths
        planes = from_group(Planes, store.read("production_planes"))
        settings = with_overrides(store.attrs["settings"], {})
        annual = Annual(paths, Study(paths.trained_case, planes, settings))
        has_water = "storage_hm3" in paths
        has_plants = any(giver.component.capacity_mw for giver in givers(paths))
        stores = has_water or "battery_cycles" in paths
        # The what-ifs of earlier releases did not keep their starting storage.
        knows_its_start = START in paths.marker or "about" not in paths.marker
        makers: dict[str, tuple[bool, Callable[[], pa.Table]]] = {
            "cost_by_kind": (True, lambda: self.costs.table()),
            "annual_energy": (True, annual.energy),
            "annual_generation": (has_plants, annual.generation),
            "annual_spill": (has_water, annual.spill),
            "annual_curtailment": ("curtailment_mw" in paths, annual.curtailment),
            "storage_cycles": (stores and knows_its_start, annual.cycles),
            "price_by_block": (True, annual.prices),
            "driest_years": (has_water, lambda: driest_years(paths)),
        }
        self._makers = {name: make for name, (applies, make) in makers.items() if applies}
        self._made: dict[str, pa.Table] = {}

    @property
    def names(self) -> list[str]:
        return list(self._makers)

    @cached_property
    def costs(self) -> CostsByKind:
        return CostsByKind.of(self.paths)

    def table(self, name: str) -> pa.Table:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]
