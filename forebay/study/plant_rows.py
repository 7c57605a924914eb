"""The rows of a table of plants, checked against the study and the cuts that they pair."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import Array
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts
from forebay.case.plant_table import Pairing, PlantTable
from forebay.components.core.case import Case
from forebay.components.core.component import Component
from forebay.components.hydro.component import HYDRO, INFLOW_LAG, RUNNING_INFLOW, TRANSIT
from forebay.components.hydro.names import find
from forebay.errors import InputError, refuse, suggest
from forebay.files.findings import Findings


@dataclass(frozen=True, kw_only=True)
class PlantLink:
    """A row of the table, for one kind of state. An id is None where the cell is empty."""

    place: str
    pairing: Pairing
    kind: str
    plant_id: int | None
    name: str
    boundary_kind: str
    boundary_id: int | None

    @property
    def is_specific(self) -> bool:
        return self.pairing.term in (self.kind, INFLOW_LAG.name)

    @property
    def stands_in(self) -> bool:
        """Whether the other plant only lends its value, and is not this one by another name."""
        has_level = self.plant_id is not None and not math.isnan(self.pairing.level)
        return self.kind != self.boundary_kind or has_level


def kinds_of(component: Component) -> list[str]:
    names = [kind.name for kind in component.states]
    return [*names, ARRIVAL] if component.name == HYDRO.name else names


def plants_in(cuts: DatedCuts, kinds: list[str]) -> tuple[Array, Array]:
    """Return the ids and the names of the plants that have states of these kinds in the cuts."""
    states = np.flatnonzero(np.isin(cuts.state_kind, kinds))
    ids, first = np.unique(cuts.state_id[states], return_index=True)
    return ids, cuts.state_name[states[first]]


def read_links(
    table: PlantTable, cuts: DatedCuts, case: Case, findings: Findings
) -> list[PlantLink]:
    links: list[PlantLink] = []
    for number, pairing in table.rows.items():
        with findings.collecting():
            links += _Row(table.file, f"row {number}", pairing, cuts, case).links(findings)
    # A row for one kind of state comes before a row for the whole plant.
    specific = {(link.kind, link.plant_id) for link in links if link.is_specific}
    links = [
        k
        for k in links
        if k.is_specific or k.plant_id is None or (k.kind, k.plant_id) not in specific
    ]
    rows_of = Counter((link.kind, link.plant_id) for link in links)
    seen = set()
    for link in links:
        key = link.kind, link.plant_id, link.boundary_kind, link.boundary_id
        shared = link.plant_id is not None and rows_of[link.kind, link.plant_id] > 1
        if key in seen:
            findings.error(table.file, link.place, "it repeats an earlier row", "Keep one")
        elif shared and math.isnan(link.pairing.factor):
            problem = f"{link.name} is in several rows, and would count in full in each"
            findings.error(table.file, link.place, problem, "Give each its share as the factor")
        seen.add(key)
    findings.raise_errors()
    return links


@dataclass(frozen=True)
class _Row:
    file: str
    place: str
    pairing: Pairing
    cuts: DatedCuts
    case: Case

    def _refusal(self, column: str, problem: str, fix: str) -> InputError:
        return refuse(self.file, f"{self.place}, {column}", problem, fix)

    def _ours(self, component: Component) -> int:
        plants, place = self.case.entities(component), f"{self.place}, plant"
        what = f"{component.noun} of this study"
        return find(self.pairing.plant, plants.id, plants.name, what, self.file, place)

    def _theirs(self, kinds: list[str], what: str) -> int:
        ids, names = plants_in(self.cuts, kinds)
        labels = np.array([name or str(own) for own, name in zip(ids, names, strict=True)], object)
        place = f"{self.place}, boundary_plant"
        return int(ids[find(self.pairing.boundary_plant, ids, labels, what, self.file, place)])

    def _component(self) -> Component:
        term, components = self.pairing.term, [own for own in self.case.components if own.states]
        by_term = {own.name: own for own in components}
        by_term |= {name: own for name, (own, _) in self.case.state_kinds.items()}
        if term:
            if term not in by_term:
                raise self._refusal("term", f"there is no term '{term}'", suggest(term, by_term))
            return by_term[term]
        fitting = []
        for component in components:
            with Findings().collecting():
                if self.pairing.plant:
                    self._ours(component)
                else:
                    self._theirs(kinds_of(component), component.noun)
                fitting.append(component)
        column = "plant" if self.pairing.plant else "boundary_plant"
        name = getattr(self.pairing, column)
        if len(fitting) > 1:
            fix = f"Write {' or '.join(own.name for own in fitting)} under term"
            raise self._refusal(column, f"plants of several kinds are called '{name}'", fix)
        if not fitting:
            known = [n for own in components for n in self.case.entities(own).name]
            fix = suggest(
                name, known if self.pairing.plant else dict.fromkeys(self.cuts.state_name)
            )
            raise self._refusal(column, f"there is no single plant '{name}'", fix)
        return fitting[0]

    def _kind_pairs(self, component: Component) -> list[tuple[str, str]]:
        """Return the kinds of state that the row is for, each with the other study's."""
        pairing, kinds = self.pairing, self.case.state_kinds
        term, other = pairing.term, pairing.boundary_term or pairing.term
        if not math.isnan(pairing.level) and (
            term not in kinds or (pairing.plant and kinds[term][1].is_dated)
        ):
            fix = "Give a term such as storage, or leave it empty"
            raise self._refusal("level", "a level does not apply to this row", fix)
        if other == term:
            if term == INFLOW_LAG.name:
                return [(term, term), (RUNNING_INFLOW.name, RUNNING_INFLOW.name)]
            return [(kind, kind) for kind in ([term] if term in kinds else kinds_of(component))]
        levels = [name for name, (_, kind) in kinds.items() if not kind.is_dated]
        if (
            term not in kinds
            or kinds[term][1].start is None
            or other not in levels
            or not pairing.plant
        ):
            fix = (
                f"Leave it empty, or count one of a plant's decided terms as {' or '.join(levels)}"
            )
            raise self._refusal("boundary_term", f"'{term}' cannot count as '{other}'", fix)
        units = kinds[term][1].unit, kinds[other][1].unit
        if units[0] != units[1] and math.isnan(pairing.factor):
            problem = f"{term} is in {units[0]}, and {other} in {units[1]}"
            raise self._refusal("factor", problem, f"Give the {units[1]} in one {units[0]}")
        return [(term, other)]

    def links(self, findings: Findings) -> list[PlantLink]:
        pairing, component = self.pairing, self._component()
        pairs, plants = self._kind_pairs(component), self.case.entities(component)
        plant = self._ours(component) if pairing.plant else None
        boundary_id = None
        if pairing.boundary_plant:
            theirs = [other for _, other in pairs]
            what = f"{theirs[0]} of" if pairing.term in self.case.state_kinds else component.noun
            try:
                boundary_id = self._theirs(theirs, f"{what} in the cuts called")
            except InputError as error:
                # One table may serve many dates, and list plants that have no state on this one.
                findings.notices += [
                    replace(issue, problem=f"{issue.problem}, so the row has no effect")
                    for issue in error.issues
                ]
                return []
        elif plant is None:
            return []
        return [
            PlantLink(
                place=self.place,
                pairing=pairing,
                kind=kind,
                plant_id=None if plant is None else int(plants.id[plant]),
                name="" if plant is None else plants.name[plant],
                boundary_kind=other,
                boundary_id=boundary_id,
            )
            for kind, other in pairs
            # Where the cuts know transit by its receiver, a row for the sender leaves it alone.
            if not (
                kind == TRANSIT.name and pairing.term != kind and ARRIVAL in self.cuts.state_kind
            )
        ]
