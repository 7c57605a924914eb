"""A what-if's load, fuel prices and outages, looked up in the case and checked against it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from forebay.arrays import NONE
from forebay.components.core.case import Case
from forebay.components.core.component import Component
from forebay.components.hydro.names import find
from forebay.errors import InputError, refuse, suggest
from forebay.files.spreadsheets.cells import plain
from forebay.questions.choices import EVERY_PLANT
from forebay.questions.what_if.terms import Term, option_of
from forebay.results.changes import FUEL_PRICE, KINDS, LOAD, OUTAGE, SystemChange, with_changes
from forebay.results.labels import labels
from forebay.wording import listed_names

_TITLES = {LOAD: "load", FUEL_PRICE: "fuel prices", OUTAGE: "outages"}
_SUBJECTS = {LOAD: "load of ", FUEL_PRICE: "fuel price of ", OUTAGE: ""}
_MOST_TERMS, _TERMS_IN_WORDS = 2000, 8
# How closely a term names its entities. The closer one holds where two overlap.
_ALL, _OF_A_KIND, _NAMED = range(3)


@dataclass(frozen=True)
class ChangedSystem:
    case: Case
    changes: list[SystemChange]
    words: list[str]
    titles: str  # such as "load and outages"


@dataclass(frozen=True)
class _Target:
    ids: dict[str, list[int]]  # by kind
    label: str
    rank: int


def changed_system(case: Case, terms: Sequence[Term]) -> ChangedSystem:
    if len(terms) > _MOST_TERMS:
        problem = f"it has {len(terms):,} changes, over the limit of {_MOST_TERMS:,}"
        raise refuse("what-if", "", problem, "Put them in the case, and train again")
    ranked, words = [], []
    for term in terms:
        target, (scale, shift, how) = _target(case, term), term.scale_and_shift()
        # One amount for all is more likely a total, or a factor, than what it would be taken for.
        if shift and term.name is None and term.what == LOAD and len(case.buses.id) > 1:
            fix = "Name the bus, as in North=+50MW, or give a share for all, as in +10%"
            raise term.refusal("a number of MW needs a bus", fix)
        if shift and term.name is None and term.what == FUEL_PRICE and not scale:
            fix = "Name the plant, as in Gas=140, or give a change for all, as in +50%"
            raise term.refusal("a price needs a plant", fix)
        dates = [None if day is None else str(day) for day in (term.start, term.end)]
        words.append(f"{_SUBJECTS[term.what]}{target.label} {how}{_when(case, term)}")
        for kind, ids in target.ids.items():
            change = SystemChange(term.what, kind, ids, scale, shift, *dates)
            ranked.append((target.rank, term, change))
    _refuse_overlaps(ranked)
    changes = [change for *_, change in sorted(ranked, key=lambda entry: entry[0])]
    changed = with_changes(case, changes)
    _refuse_negatives(case, changed)
    if len(words) > _TERMS_IN_WORDS:
        words[_TERMS_IN_WORDS - 1 :] = [f"{len(words) - _TERMS_IN_WORDS + 1} more changes"]
    titles = [title for what, title in _TITLES.items() if any(t.what == what for t in terms)]
    return ChangedSystem(changed, changes, words, listed_names(titles))


def _noun(component: Component) -> str:
    return component.title or component.noun


def _target(case: Case, term: Term) -> _Target:
    """A name may follow its kind, as in thermal:3, and a star stands for all."""
    kinds = [c for c in case.components if c.name in KINDS[term.what] and len(case.entities(c).id)]
    name, rank = term.name, _ALL
    is_own_name = any(name in case.entities(own).name.tolist() for own in kinds)
    prefix, colon, rest = str(name).partition(":")
    if colon and not is_own_name and plain(prefix) in KINDS[term.what]:
        kinds = [own for own in kinds if own.name == plain(prefix)]
        name, rank = rest.strip(), _OF_A_KIND
    if not kinds:
        raise term.refusal("the case has nothing that this could change", "Remove it")
    if name is None or (name == EVERY_PLANT and not is_own_name):
        if term.what == OUTAGE and rank == _ALL:
            kinds = [own for own in kinds if own.capacity_mw]
        label = f"every {_noun(kinds[0]) if len(kinds) == 1 else 'plant'}"
        return _Target({own.name: case.entities(own).id.tolist() for own in kinds}, label, rank)
    component = kinds[0] if len(kinds) == 1 else _kind_with(case, kinds, term)
    entities = case.entities(component)
    index = find(name, entities.id, entities.name, _noun(component), option_of(term.what))
    label = labels(entities.id, entities.name)[index]
    if term.what == OUTAGE:
        label = f"{_noun(component)} {label}"
    return _Target({component.name: [int(entities.id[index])]}, label, _NAMED)


def _kind_with(case: Case, kinds: list[Component], term: Term) -> Component:
    """Return the one kind that has an entity of this name or, failing that, of this id."""
    text = str(term.name)
    names = {own.name: case.entities(own).name.tolist() for own in kinds}
    for fitting in (
        [own for own in kinds if term.name in names[own.name]],
        [own for own in kinds if text in case.entities(own).id.astype(str)],
        [own for own in kinds if plain(text) in map(plain, names[own.name])],
    ):
        if len(fitting) > 1:
            fix = f"Write {' or '.join(f'{own.name}:{text}' for own in fitting)}"
            raise term.refusal("more than one kind has this name or id", fix)
        if fitting:
            return fitting[0]
    known = [name for own in names.values() for name in own]
    raise refuse(
        option_of(term.what), "", f"there is no plant or line '{text}'", suggest(text, known)
    )


def _when(case: Case, term: Term) -> str:
    """Return the dates in words, once it is clear that they change a day of the study."""
    stages, start, end = case.stages, term.start, term.end
    if start is None and end is None:
        return ""
    words = f"{'' if start is None else f' from {start}'}{'' if end is None else f' until {end}'}"
    if start is not None and end is not None and end <= start:
        fix = "Give the first day that is changed, and then the first that is not"
        raise term.refusal(f"there is no day{words}", fix)
    if (start is not None and start >= stages.end[-1]) or (
        end is not None and end <= stages.start[0]
    ):
        fix = f"Give dates from {stages.start[0]} to {stages.end[-1]}"
        raise term.refusal(f"no stage of the study lies{words}", fix)
    if stages.cycle_start != NONE and (end is None or end > stages.start[stages.cycle_start]):
        words += " and again in each turn of the cycle"
    return words


def _refuse_overlaps(ranked: list[tuple[int, Term, SystemChange]]) -> None:
    alike: dict[tuple[object, ...], list[Term]] = {}
    for rank, term, change in ranked:
        alike.setdefault((rank, change.what, change.kind, *change.ids), []).append(term)
    for first, second in (pair for terms in alike.values() for pair in combinations(terms, 2)):
        if not (_ends_before(first, second) or _ends_before(second, first)):
            fix = "Keep one, or give them dates that do not overlap"
            raise second.refusal("it is changed twice on the same days", fix)


def _ends_before(first: Term, second: Term) -> bool:
    return first.end is not None and second.start is not None and bool(first.end <= second.start)


def _refuse_negatives(case: Case, changed: Case) -> None:
    def refusal(what: str, names: Sequence[str], place: Sequence[int]) -> InputError:
        stage, entity = place
        problem = f"it would be negative in the stage from {case.stages.start[stage]}"
        return refuse(option_of(what), names[entity], problem, "Make the change smaller")

    buses, thermals = changed.buses, changed.thermals
    if len(places := np.argwhere((buses.load_mean_mw < 0) & (case.buses.load_mean_mw >= 0))):
        raise refusal(LOAD, buses.name.tolist(), places[0])
    if len(places := np.argwhere((thermals.cost_per_mwh < 0) & (case.thermals.cost_per_mwh >= 0))):
        raise refusal(FUEL_PRICE, thermals.name.tolist(), places[0])
