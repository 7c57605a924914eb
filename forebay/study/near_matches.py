"""A first draft of the table that pairs two studies' plants, for a planner to check."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.boundary_cuts import ARRIVAL, DatedCuts
from forebay.case.plant_table import Pairing
from forebay.components.core.case import Case
from forebay.components.core.component import Component
from forebay.components.hydro.component import HYDRO, INFLOW_LAG, STORAGE, TRANSIT
from forebay.files.findings import Findings
from forebay.files.spreadsheets.cells import plain
from forebay.study.plant_links import match_beside_table, own_ids
from forebay.study.plant_rows import kinds_of, plants_in
from forebay.study.states import States

_ALIKE = 0.75  # of the letters of two names
_SHORTEST_WORD = 3


def suggest_pairings(cuts: DatedCuts, case: Case, own: States, match: str | None) -> list[Pairing]:
    """`own` are the decided states at the study's end."""
    ids = own_ids(cuts, case, match_beside_table(cuts, match), Findings())
    found: list[Pairing] = []
    for component in (component for component in case.components if component.states):
        plants = _PlantPairs(component, cuts, ids, case, own)
        plants.pair_the_rest()
        found += plants.pairings()
        if component.name == HYDRO.name:
            found += _Rivers(plants).pairings()
    return found


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(name))


def _likeness(one: str, other: str, common: str) -> float:
    """Return from 0 to 1 how alike two names are. A word within `common` tells nothing."""
    joined = "".join(_words(one)), "".join(_words(other))
    if not all(joined):
        return 0.0
    share = SequenceMatcher(None, *joined).ratio()
    shares_word = any(
        len(word) >= _SHORTEST_WORD and word in letters and word not in common
        for name, letters in ((one, joined[1]), (other, joined[0]))
        for word in _words(name)
    )
    return max(share, _ALIKE + share * (1 - _ALIKE)) if shares_word else share


def _labels(ids: Array, names: Array) -> dict[int, str]:
    """Return how a table names each plant: by id, where its name would not tell it apart."""
    spelt = [name.strip().casefold() for name in names]
    return {
        plant_id: name if name and spelt.count(key) == 1 else str(plant_id)
        for plant_id, name, key in zip(ids.tolist(), names, spelt, strict=True)
    }


class _PlantPairs:
    """The plants of one kind in both studies, by id."""

    def __init__(
        self, component: Component, cuts: DatedCuts, ids: Array, case: Case, own: States
    ) -> None:
        self.component, self.cuts, self.case, self.own = component, cuts, case, own
        kinds, plants = kinds_of(component), case.entities(component)
        self.ours, self.theirs = _labels(plants.id, plants.name), _labels(*plants_in(cuts, kinds))
        states = np.flatnonzero(np.isin(cuts.state_kind, kinds))
        same = zip(ids[states].tolist(), cuts.state_id[states].tolist(), strict=True)
        self.same = {ours: theirs for ours, theirs in same if ours in self.ours}
        self.reasons: dict[tuple[int, int], str] = {}  # by our plant and theirs
        decided = [kind.name for kind in component.states if kind.start]
        self._ours_decided = set(own.state_id[np.isin(own.state_kind, decided)].tolist())
        self._theirs_decided = set(plants_in(cuts, decided)[0].tolist())

    def partners(self, ours: int) -> list[int]:
        paired = [theirs for plant, theirs in self.reasons if plant == ours]
        return [self.same[ours]] if ours in self.same else paired

    def _ours_left(self) -> list[int]:
        # A thermal plant with no commitments has nothing to pair, but each hydro has its inflows.
        relevant = self.ours if self.component.name == HYDRO.name else sorted(self._ours_decided)
        return [plant for plant in relevant if not self.partners(plant)]

    def _theirs_left(self) -> list[int]:
        paired = {*self.same.values(), *(theirs for _, theirs in self.reasons)}
        return [plant for plant in self.theirs if plant not in paired]

    def pair_the_rest(self) -> None:
        common = " ".join("".join(_words(self.ours[plant])) for plant in self.same)
        ours_left, theirs_left = self._ours_left(), self._theirs_left()
        likeness = {
            (ours, theirs): _likeness(self.ours[ours], self.theirs[theirs], common)
            for ours in ours_left
            for theirs in theirs_left
        }
        for ours, theirs in sorted(likeness, key=lambda pair: -likeness[pair]):
            if likeness[ours, theirs] >= _ALIKE and self._may_pair(ours, theirs):
                self.reasons[ours, theirs] = "the names are alike"
        if all(ours == theirs for ours, theirs in self.same.items()):
            for plant in sorted(set(self._ours_left()) & set(self._theirs_left())):
                self.reasons[plant, plant] = "the ids are the same"
        ours_left = [plant for plant in self._ours_left() if plant in self._ours_decided]
        theirs_left = [plant for plant in self._theirs_left() if plant in self._theirs_decided]
        if len(ours_left) == len(theirs_left) == 1:
            self.reasons[ours_left[0], theirs_left[0]] = "these are the only two left"

    def _may_pair(self, ours: int, theirs: int) -> bool:
        """One plant may stand against several, but several never against several."""
        with_ours = [pair for pair in self.reasons if pair[0] == ours]
        with_theirs = [pair for pair in self.reasons if pair[1] == theirs]
        if with_ours and with_theirs:
            return False
        shared_theirs = any(a != b and a[1] == b[1] for a in with_ours for b in self.reasons)
        shared_ours = any(a != b and a[0] == b[0] for a in with_theirs for b in self.reasons)
        return not (shared_theirs or shared_ours)

    def mean_there(self, kind: str, theirs: int) -> float:
        states = (self.cuts.state_kind == kind) & (self.cuts.state_id == theirs)
        return float(self.cuts.state_typical[states].mean()) if states.any() else math.nan

    def pairings(self) -> Iterator[Pairing]:
        for (ours, theirs), reason in sorted(self.reasons.items()):
            partners, factor = self.partners(ours), math.nan
            if len(partners) > 1:
                kind = self.component.states[0].name
                sizes = np.array([self.mean_there(kind, plant) for plant in partners])
                sizes = sizes if sizes.sum() > 0 else np.ones(len(partners))
                factor = float(sizes[partners.index(theirs)] / sizes.sum())
                reason += "; check the share"
            yield Pairing(
                term=self.component.name,
                plant=self.ours[ours],
                boundary_plant=self.theirs[theirs],
                factor=factor,
                note=reason,
            )


class _Rivers:
    """Rows for the water that has no counterpart, from where it flows."""

    def __init__(self, plants: _PlantPairs) -> None:
        self.plants, self.hydros = plants, plants.case.hydros
        self.ids: list[int] = self.hydros.id.tolist()
        self.mwh_per_hm3 = plants.case.production.stored_mwh_per_hm3[-1]
        self.useful_hm3 = self.hydros.full_storage_hm3 - self.hydros.dead_storage_hm3

    def _there(self, kind: str) -> Mapping[int, int]:
        """Return, by position, the other study's id of each plant whose term the cuts read."""
        read = set(plants_in(self.plants.cuts, [kind])[0].tolist())
        return {
            plant: theirs
            for plant, ours in enumerate(self.ids)
            for theirs in self.plants.partners(ours)
            if theirs in read
        }

    def _decided(self, kind: str) -> list[int]:
        own = self.plants.own
        return list(positions(self.hydros.id, np.unique(own.state_id[own.state_kind == kind])))

    def pairings(self) -> Iterator[Pairing]:
        yield from self._inflows()
        yield from self._fixed_parts()
        stored = self._there(STORAGE.name)
        for plant in self._decided(STORAGE.name):
            if plant not in stored:
                yield from self._stand_in(STORAGE.name, plant, plant, stored)
        sent, arriving = self._there(TRANSIT.name), self._there(ARRIVAL)
        for plant in self._decided(TRANSIT.name):
            below = int(self.hydros.downstream[plant])
            if plant not in sent and below not in arriving and below != NONE:
                yield from self._stand_in(TRANSIT.name, plant, below, stored)

    def _inflows(self) -> Iterator[Pairing]:
        """A study that leaves a plant out counts its local inflow at the next one down."""
        read = self._there(INFLOW_LAG.name)
        for plant, ours in enumerate(self.ids):
            below = [other for other in self.hydros.course(plant) if other in read]
            if below and not self.plants.partners(ours):
                yield Pairing(
                    term=INFLOW_LAG.name,
                    plant=self.plants.ours[ours],
                    boundary_plant=self.plants.theirs[read[below[0]]],
                    note="the other study lacks this plant; this is the next one down its river",
                )

    def _fixed_parts(self) -> Iterator[Pairing]:
        """Volumes that never change need not add up to the one that the other study gave them."""
        decided, parts = self._decided(STORAGE.name), defaultdict(list)
        for plant, theirs in self._there(STORAGE.name).items():
            if self.ids[plant] not in self.plants.same:
                parts[theirs].append(plant)
        for theirs, plants in parts.items():
            if set(plants) & set(decided) or math.isnan(
                self.plants.mean_there(STORAGE.name, theirs)
            ):
                continue
            note = "this storage never changes here, so it is held at its mean there"
            for plant in plants:
                name = self.plants.ours[self.ids[plant]]
                yield Pairing(term=STORAGE.name, plant=name, boundary_plant="", note=note)
            name = self.plants.theirs[theirs]
            yield Pairing(term=STORAGE.name, plant="", boundary_plant=name, note=note)

    def _stand_in(
        self, kind: str, plant: int, water_at: int, stored: Mapping[int, int]
    ) -> Iterator[Pairing]:
        """Count water as the same energy in a reservoir of its river that the cuts do value."""
        course, energy = self.hydros.course, self.mwh_per_hm3
        factors = {
            other: energy[water_at] / energy[other]
            for other in stored
            if (other in course(water_at) or water_at in course(other))
            and self.useful_hm3[other] > 0
            and energy[other] > 0
            and energy[water_at] > 0
        }
        if water_at in stored:
            other, factor, note = water_at, math.nan, "the water is on its way to this plant"
        elif factors:
            # The cuts know little of a reservoir beyond its own range, so it should have room.
            other = min(
                factors,
                key=lambda other: (
                    self.useful_hm3[other] < factors[other] * self.useful_hm3[water_at],
                    abs(math.log(factors[other])),
                ),
            )
            factor = round(float(factors[other]), 4)
            note = "a rough estimate, by energy; see engine.value_fixed_storage"
        else:
            return
        is_storage = kind == STORAGE.name
        yield Pairing(
            term=kind,
            plant=self.plants.ours[self.ids[plant]],
            boundary_term="" if is_storage else STORAGE.name,
            boundary_plant=self.plants.theirs[stored[other]],
            factor=factor,
            level=round(float(self.hydros.dead_storage_hm3[plant]), 3) if is_storage else math.nan,
            note=note,
        )
