"""Another study's cuts in terms of this study's plants: by id, by name, or as a table says."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts
from forebay.case.plant_table import Pairing, PlantTable
from forebay.components.core.case import Case
from forebay.components.core.component import Component
from forebay.components.hydro.component import HYDRO, INFLOW_LAG, RUNNING_INFLOW, TRANSIT
from forebay.components.hydro.names import find
from forebay.errors import InputError, refuse, suggest
from forebay.files.findings import Findings
from forebay.study.states import States
from forebay.study.unmatched import SETTING, listed

NO_PLANT = np.iinfo(np.int32).min  # in place of an id


def kinds_of(component: Component) -> list[str]:
    names = [kind.name for kind in component.states]
    return [*names, ARRIVAL] if component.name == HYDRO.name else names


def _spelt(name: str) -> str:
    return name.strip().casefold()


def own_ids(cuts: DatedCuts, case: Case, match: str | None, findings: Findings) -> Array:
    """Return this case's id for each state, after checking that ids and names tell one story."""
    ids, crossed, renamed = cuts.state_id.copy(), [], []
    for component in (component for component in case.components if component.states):
        plants = case.entities(component)
        by_name: dict[str, list[int]] = defaultdict(list)
        for name, plant_id in zip(plants.name, plants.id.tolist(), strict=True):
            by_name[_spelt(name)].append(plant_id)
        for state in np.flatnonzero(np.isin(cuts.state_kind, kinds_of(component))).tolist():
            named = by_name.get(_spelt(cuts.state_name[state]), [])
            if match == "name":
                if ids[state] not in named:
                    ids[state] = named[0] if len(named) == 1 else NO_PLANT
            elif match is None and named and ids[state] not in named:
                crossed.append(f"{cuts.state_name[state]} (id {ids[state]} there, {named[0]} here)")
            elif match is None and cuts.state_name[state] and not named:
                here = plants.name[plants.id == ids[state]]
                renamed += [f"{cuts.state_name[state]} there is {name} here" for name in here]
    if renamed and not crossed:
        problem = f"plants of other names are matched by their ids: {listed(renamed)}"
        fix = f"If that is right, set {SETTING}.match=id; if not, pair them with `forebay match`"
        findings.notice(cuts.origin, "", problem, fix)
    if crossed:
        fix = f"Say which to trust, with --set {SETTING}.match=name or =id"
        fix += ", or let `forebay match` suggest a table that pairs them"
        problem = f"plants have other ids than in this case: {listed(crossed)}"
        findings.error(cuts.origin, "", problem, fix)
    return ids


def match_beside_table(cuts: DatedCuts, match: str | None) -> str:
    """Studies that need a table seldom share their ids, so names decide if the cuts have them."""
    return match or ("name" if all(cuts.state_name) else "id")


@dataclass(frozen=True, kw_only=True)
class _Term:
    """A term of the new cuts: one of this study's states, times a factor on another's slope."""

    kind: str
    plant_id: int
    name: str
    start: np.datetime64
    end: np.datetime64
    source: int
    factor: float = 1.0
    typical: float = math.nan


@dataclass(frozen=True, kw_only=True)
class _Link:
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


def in_own_terms(
    cuts: DatedCuts,
    case: Case,
    own: States,
    match: str | None,
    table: PlantTable | None,
    findings: Findings,
) -> DatedCuts:
    """Return the cuts over this case's plants. `own` are the decided states at its end."""
    ids = own_ids(cuts, case, match_beside_table(cuts, match) if table else match, findings)
    if table is None and ARRIVAL not in cuts.state_kind:
        return replace(cuts, state_id=ids)
    links = _read_links(table, cuts, case, findings) if table else []
    taken = {(link.kind, link.plant_id) for link in links}
    sources: dict[tuple[str, int | None], list[int]] = defaultdict(list)
    for state, key in enumerate(zip(cuts.state_kind, cuts.state_id.tolist(), strict=True)):
        sources[key].append(state)
    terms = list(_terms_without_rows(cuts, case, ids, links))
    intercept = cuts.intercept.copy()
    for link in links:
        states = sources[link.boundary_kind, link.boundary_id]
        factor, level = np.nan_to_num(link.pairing.factor, nan=1.0), link.pairing.level
        if link.plant_id is None:
            held = cuts.state_typical[states] if math.isnan(level) else np.full(len(states), level)
            read = cuts.slope[:, states].any(axis=0)
            if table and np.isnan(held[read]).any():
                problem = (
                    f"the cuts do not give the mean {link.kind} of {link.pairing.boundary_plant}"
                )
                findings.error(table.file, link.place, problem, "Give its term and a level")
            intercept += cuts.slope[:, states] @ (factor * np.nan_to_num(held))
            continue
        if not math.isnan(level):
            intercept -= cuts.slope[:, states].sum(axis=1) * factor * level
        terms += _terms_of_row(link, states, float(factor), cuts, own)
    return _with_terms(replace(cuts, intercept=intercept), _by_sender(terms, case, taken))


def _terms_without_rows(
    cuts: DatedCuts, case: Case, ids: Array, links: list[_Link]
) -> Iterator[_Term]:
    """Yield the terms that match by name or id, and those that match nothing."""
    taken = {(link.kind, link.plant_id) for link in links}
    paired = {(link.boundary_kind, link.boundary_id) for link in links}
    renamed = {(link.boundary_kind, link.boundary_id) for link in links if not link.stands_in}
    held = {(link.boundary_kind, link.boundary_id) for link in links if link.plant_id is None}
    names: dict[tuple[str, int], str] = {}
    for component in (component for component in case.components if component.states):
        plants = case.entities(component)
        for plant_id, name in zip(plants.id.tolist(), plants.name, strict=True):
            names |= {(kind, plant_id): name for kind in kinds_of(component)}
    for state, kind in enumerate(cuts.state_kind):
        theirs, ours = (kind, int(cuts.state_id[state])), (kind, int(ids[state]))
        name = cuts.state_name[state]
        is_namesake = _spelt(names.get(ours, "")) == _spelt(name)
        matches = ours in names and ours not in taken and (is_namesake or theirs not in renamed)
        if theirs not in held and (matches or theirs not in paired):
            yield _Term(
                kind=kind,
                plant_id=ours[1] if matches else NO_PLANT,
                name=name or (names[ours] if matches else f"id {theirs[1]}"),
                start=cuts.state_start[state],
                end=cuts.state_end[state],
                source=state,
                typical=cuts.state_typical[state],
            )


def _terms_of_row(
    link: _Link, sources: list[int], factor: float, cuts: DatedCuts, own: States
) -> Iterator[_Term]:
    assert link.plant_id is not None
    mine = np.flatnonzero((own.state_kind == link.kind) & (own.state_id == link.plant_id))
    own_spans = [(own.start_date[-1, state], own.end_date[-1, state]) for state in mine]
    if link.boundary_id is None:
        # A slope of 0 marks the state as valued.
        chosen = [(0, span, 0.0) for span in own_spans]
    elif link.kind == link.boundary_kind:
        chosen = [(s, (cuts.state_start[s], cuts.state_end[s]), factor) for s in sources]
    else:
        chosen = [(s, span, factor) for s in sources for span in own_spans]
    for source, (start, end), weight in chosen:
        yield _Term(
            kind=link.kind,
            plant_id=link.plant_id,
            name=link.name,
            start=start,
            end=end,
            source=source,
            factor=weight,
        )


def _by_sender(
    terms: list[_Term], case: Case, taken: set[tuple[str, int | None]]
) -> Iterator[_Term]:
    """Give the value of water on its way to a plant to each of those that send it some."""
    hydros = case.hydros
    for term in terms:
        if term.kind != ARRIVAL or term.plant_id == NO_PLANT:
            yield term
            continue
        receiver = positions(hydros.id, term.plant_id)
        for plant in np.flatnonzero((hydros.downstream == receiver) & (hydros.travel_hours > 0)):
            sender = int(hydros.id[plant])
            # A row for all of the sender's states has no say here, as the cuts know no senders.
            if (TRANSIT.name, sender) not in taken:
                name = hydros.name[plant]
                yield replace(term, kind=TRANSIT.name, plant_id=sender, name=name, typical=math.nan)


def _with_terms(cuts: DatedCuts, terms: Iterator[_Term]) -> DatedCuts:
    by_state = defaultdict(list)
    for term in terms:
        apart = term.source if term.plant_id == NO_PLANT else NONE
        by_state[term.kind, term.plant_id, term.start, term.end, apart].append(term)
    states = [by_state[key] for key in sorted(by_state)]  # whatever the order of the table's rows
    slope = np.zeros((len(cuts.intercept), len(states)))
    for state, parts in enumerate(states):
        for term in (term for term in parts if term.factor):
            slope[:, state] += term.factor * cuts.slope[:, term.source]
    firsts = [parts[0] for parts in states]
    return replace(
        cuts,
        slope=slope,
        state_kind=np.array([term.kind for term in firsts], object),
        state_id=np.array([term.plant_id for term in firsts], int),
        state_name=np.array([term.name for term in firsts], object),
        state_start=np.array([term.start for term in firsts], "datetime64[D]"),
        state_end=np.array([term.end for term in firsts], "datetime64[D]"),
        state_typical=np.array([term.typical for term in firsts], float),
    )


def plants_in(cuts: DatedCuts, kinds: list[str]) -> tuple[Array, Array]:
    """Return the ids and the names of the plants that have states of these kinds in the cuts."""
    states = np.flatnonzero(np.isin(cuts.state_kind, kinds))
    ids, first = np.unique(cuts.state_id[states], return_index=True)
    return ids, cuts.state_name[states[first]]


def _read_links(table: PlantTable, cuts: DatedCuts, case: Case, findings: Findings) -> list[_Link]:
    links: list[_Link] = []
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

    def links(self, findings: Findings) -> list[_Link]:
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
            _Link(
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
