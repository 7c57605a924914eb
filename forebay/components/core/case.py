"""A validated case: frozen records of arrays, with every default and override resolved.

Entities are sorted by id. A reference to another entity is its position, or `NONE`. Arrays over
blocks are padded to the largest block count, and a padded block has no hours.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic

from forebay.arrays import Group, Record, to_group
from forebay.calendar.stages import Nodes, Stages
from forebay.components.core.component import Component
from forebay.components.core.states import StateKind

if TYPE_CHECKING:
    from forebay.components.bus.records import Buses
    from forebay.components.contract.component import Contracts
    from forebay.components.hydro.records import Heads, Hydros, Inflows, Production, UnitGroups
    from forebay.components.line import Lines
    from forebay.components.source import Sources
    from forebay.components.thermal.records import Thermals
    from forebay.components.uncertainty.records import GivenRandomness


class _Shortcut(Generic[Record]):
    """Makes `case.hydros` the same as `case[Hydros]`."""

    def __init__(self, record_name: str) -> None:
        self._record_name = record_name

    def __get__(self, case: Case, owner: type) -> Record:
        found: Record = case.records[self._record_name]
        return found


@dataclass(frozen=True, kw_only=True)
class Case:
    """`case[Pumps]` is the record of that class. Those that hydrology and reports read have names."""

    stages: Stages
    nodes: Nodes
    components: tuple[Component, ...]  # those that the case has, in the registry's order
    records: Mapping[str, Any]  # by the names of their classes

    hydros: ClassVar[_Shortcut[Hydros]] = _Shortcut("Hydros")
    groups: ClassVar[_Shortcut[UnitGroups]] = _Shortcut("UnitGroups")
    heads: ClassVar[_Shortcut[Heads]] = _Shortcut("Heads")
    production: ClassVar[_Shortcut[Production]] = _Shortcut("Production")
    inflows: ClassVar[_Shortcut[Inflows]] = _Shortcut("Inflows")
    thermals: ClassVar[_Shortcut[Thermals]] = _Shortcut("Thermals")
    buses: ClassVar[_Shortcut[Buses]] = _Shortcut("Buses")
    lines: ClassVar[_Shortcut[Lines]] = _Shortcut("Lines")
    sources: ClassVar[_Shortcut[Sources]] = _Shortcut("Sources")
    contracts: ClassVar[_Shortcut[Contracts]] = _Shortcut("Contracts")
    scenarios: ClassVar[_Shortcut[GivenRandomness]] = _Shortcut("GivenRandomness")

    @classmethod
    def of(
        cls, stages: Stages, nodes: Nodes, registry: Iterable[Component], records: Iterable[Any]
    ) -> Case:
        named = {type(record).__name__: record for record in records}
        present = (
            c for c in registry if all(kind.__name__ in named for kind in c.records.values())
        )
        return cls(stages=stages, nodes=nodes, components=tuple(present), records=named)

    def __getitem__(self, kind: type[Record]) -> Record:
        found: Record = self.records[kind.__name__]
        return found

    def with_records(self, *records: Any) -> Case:
        """Return the case with these in place of the records of their classes."""
        return replace(self, records={**self.records, **{type(r).__name__: r for r in records}})

    def entities(self, component: Component) -> Any:
        """Return the record with a component's ids and names; None if it has no entities."""
        return self[component.records[component.name]] if component.noun else None

    @property
    def state_kinds(self) -> dict[str, tuple[Component, StateKind]]:
        return {kind.name: (own, kind) for own in self.components for kind in own.states}

    @property
    def series(self) -> dict[str, slice]:
        """Where each class of random data lies among the series."""
        return series_slices(len(self.hydros.id), len(self.buses.id), len(self.sources.id))

    def to_group(self) -> Group:
        group = to_group(self.nodes, "node", to_group(self.stages, "stage"))
        for prefix, kind in (pair for own in self.components for pair in own.records.items()):
            to_group(self[kind], prefix, group)
        return group


def series_slices(hydros: int, buses: int, sources: int) -> dict[str, slice]:
    return {
        "inflow": slice(0, hydros),
        "load": slice(hydros, hydros + buses),
        "ncs": slice(hydros + buses, hydros + buses + sources),
    }
