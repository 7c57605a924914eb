"""What a user names in a question: plants, storages, stages and nodes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date
from typing import TypeAlias

import numpy as np

from forebay.components.core.case import Case
from forebay.components.hydro.names import find
from forebay.errors import refuse

Key: TypeAlias = str | int
# By plant, hm3 or a share of useful volume such as "40%". A lone share is for every reservoir.
Storage: TypeAlias = Mapping[Key, float | str] | str | None
EVERY_PLANT = "*"


def find_plant(case: Case, key: Key, option: str) -> int:
    return find(key, case.hydros.id, case.hydros.name, "hydro plant", option)


def find_stage(case: Case, key: Key | date) -> int:
    """Return the position of the stage with this id, or of the one that ends on this date."""
    stages, text = case.stages, str(key).strip()
    for fits in (stages.id.astype(str) == text, stages.end.astype(str) == text[:10]):
        if fits.any():
            return int(fits.argmax())
    fix = (
        f"Give an id from {stages.id[0]} to {stages.id[-1]},"
        f" or the date on which a stage ends, from {stages.end[0]} to {stages.end[-1]}"
    )
    raise refuse("--stage", "", f"there is no stage '{text}'", fix)


def find_node(case: Case, node_id: int) -> int:
    if node_id not in case.nodes.id:
        fix = f"Use one of: {', '.join(map(str, case.nodes.id[:24]))}"
        raise refuse("--node", "", f"there is no node {node_id}", fix)
    return int((case.nodes.id == node_id).argmax())


def storages_hm3(case: Case, storage: Storage) -> dict[int, float]:
    """Return the storages asked for, by the plant's position."""
    hydros = case.hydros
    dead, full = hydros.dead_storage_hm3, hydros.full_storage_hm3
    least = np.minimum(np.where(hydros.fills, 0.0, dead), hydros.min_storage_hm3.min(axis=0))
    most = np.maximum(full, hydros.max_storage_hm3.max(axis=0))
    given: Mapping[Key, float | str] = {}
    if storage is not None:
        given = storage if isinstance(storage, Mapping) else {EVERY_PLANT: storage}
    if not str(given.get(EVERY_PLANT, "%")).strip().endswith("%"):
        fix = "Name the plant, as in Highmoor=900, or give a share for all, as in 40%"
        raise refuse("--storage", "", "a volume needs a plant", fix)
    found, named = {}, set[int]()
    for key in sorted(given, key=lambda key: key != EVERY_PLANT):
        text = str(given[key]).strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            fix = "Give hm3 with a decimal point, or a share of useful volume such as 40%"
            raise refuse("--storage", str(key), f"'{text}' is no storage", fix)
        if key == EVERY_PLANT:
            # A reservoir that has yet to fill its dead volume has no useful volume to share.
            plants = np.flatnonzero((dead < full) & (hydros.initial_storage_hm3 >= dead)).tolist()
            if not plants:
                raise refuse("--storage", "", "the case has no reservoir to set", "Remove it")
        else:
            plants = [find_plant(case, key, "--storage")]
            if plants[0] in named:
                raise refuse("--storage", str(key), "the plant is named twice", "Keep one")
            named.add(plants[0])
        for plant in plants:
            volume = number
            if text.endswith("%"):
                volume = dead[plant] + number / 100 * (full[plant] - dead[plant])
            rounding = 1e-9 * most[plant]
            if not least[plant] - rounding <= volume <= most[plant] + rounding:
                fix = f"Give {least[plant]:g} to {most[plant]:g} hm3, or 0% to 100%"
                raise refuse("--storage", hydros.name[plant], f"{text} does not fit in it", fix)
            found[plant] = float(np.clip(volume, least[plant], most[plant]))
    return found
