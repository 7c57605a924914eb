"""Entities as users name them, and as messages do."""

from __future__ import annotations

import unicodedata

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.case import Case
from forebay.components.hydro.records import Hydros
from forebay.errors import refuse, suggest
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE
from forebay.files.spreadsheets.cells import plain


def _caseless(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().casefold()


def find(key: str | int, ids: Array, names: Array, what: str, file: str, place: str = "") -> int:
    """Return the position of the entity with this name, else this id, else this name less accents."""
    text = str(key)
    ways = [ids.astype(str) == text.strip()]
    if isinstance(key, str):
        exact, caseless, loose = (
            np.array([spelt(name) == spelt(text) for name in names], bool)
            for spelt in (str, _caseless, plain)
        )
        ways = [exact, caseless, *ways, loose]
    for fits in ways:
        if fits.sum() > 1:
            fix = f"Use one of the ids {ids[fits].tolist()}"
            raise refuse(file, place, f"more than one {what} is named '{text}'", fix)
        if fits.any():
            return int(fits.argmax())
    raise refuse(file, place, f"there is no {what} '{text}'", suggest(text, names))


def find_hydro(hydros: Hydros, key: str, place: str, findings: Findings) -> int:
    """Return the position of a plant that `forebay.toml` names; or report it, and return NONE."""
    with findings.collecting():
        return find(key, hydros.id, hydros.name, "hydro", OWN_FILE, place)
    return NONE


def find_bus(key: str | None, ids: Array, names: Array, place: str, owner: str) -> int:
    """Return the position of a bus that `forebay.toml` names. The only one needs no naming."""
    if key is not None:
        return find(key, ids, names, "bus", OWN_FILE, place)
    if len(ids) != 1:
        fix = f"Name the {owner}'s bus: {', '.join(names[:12])}"
        raise refuse(OWN_FILE, place, "the case has several buses", fix)
    return 0


def plant_label(case: Case, index: int) -> str:
    return f"hydro {case.hydros.id[index]} ({case.hydros.name[index]})"
