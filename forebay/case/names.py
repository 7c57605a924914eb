"""Plants as `forebay.toml` names them."""

from __future__ import annotations

import numpy as np

from forebay.case.cells import plain
from forebay.case.findings import Findings
from forebay.case.model import NONE, Hydros
from forebay.case.settings import OWN_FILE
from forebay.errors import suggest


def find_hydro(hydros: Hydros, key: str, place: str, findings: Findings) -> int:
    """Return the position of the plant with this name or else this id; report it and NONE if none."""
    loosely = np.array([plain(name) == plain(key) for name in hydros.name], bool)
    for fits in (hydros.name == key, loosely, hydros.id.astype(str) == key):
        if fits.sum() > 1:
            fix = f"Use one of their ids, {hydros.id[fits].tolist()}"
            findings.error(OWN_FILE, place, f"several hydros are named '{key}'", fix)
            return NONE
        if fits.any():
            return int(fits.argmax())
    findings.error(OWN_FILE, place, f"there is no hydro '{key}'", suggest(key, hydros.name))
    return NONE
