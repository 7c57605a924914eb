"""Another study's cuts in terms of this study's plants: by id, by name, or as a table says."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts
from forebay.case.plant_table import PlantTable
from forebay.components.core.case import Case
from forebay.components.hydro.component import TRANSIT
from forebay.files.findings import Findings
from forebay.study.plant_rows import PlantLink, kinds_of, read_links
from forebay.study.states import States
from forebay.study.unmatched import SETTING, listed

NO_PLANT = np.iinfo(np.int32).min  # in place of an id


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
    links = read_links(table, cuts, case, findings) if table else []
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
    cuts: DatedCuts, case: Case, ids: Array, links: list[PlantLink]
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
    link: PlantLink, sources: list[int], factor: float, cuts: DatedCuts, own: States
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
