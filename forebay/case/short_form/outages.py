"""Outages: capacity that is lost for some days, which lowers a stage's limit in proportion."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from forebay.arrays import Array, ratio
from forebay.case.short_form.assets import Grid
from forebay.case.short_form.schema import Outage
from forebay.errors import refuse, suggest
from forebay.files.spreadsheets.cells import plain

# The lists whose entries may have outages, and the limits that then fall.
_FALLING = {
    "hydros": ("max_generation_mw", "min_generation_mw", "min_turbined_m3s"),
    "thermals": ("max_mw", "min_mw"),
    "sources": ("max_mw",),
    "pumps": ("max_m3s", "min_m3s"),
    "batteries": ("max_mw",),
    "lines": ("max_mw", "reverse_mw"),
}
WITH_OUTAGES = tuple(_FALLING)


def lost_by_day(
    outages: Sequence[Outage], names: Mapping[str, Sequence[str]], file: str, grid: Grid
) -> dict[tuple[str, int], Array]:
    """Return the MW that are out on each day of the study, by list and position in it.

    `names` are those of each list whose entries may have outages.
    """
    days = grid.days.days
    lost_mw: dict[tuple[str, int], Array] = defaultdict(lambda: np.zeros(len(days)))
    owners = defaultdict(list)
    for kind, own in names.items():
        for index, name in enumerate(own):
            owners[kind == "lines", plain(name)].append((kind, index))
    for index, outage in enumerate(outages):
        with grid.findings.collecting():
            place = f"outages[{index}]"
            _check(outage, file, place)
            name, key = (outage.line, "line") if outage.line else (outage.plant or "", "plant")
            if len(found := owners[key == "line", plain(name)]) > 1:
                problem = f"'{name}' is among the {' and the '.join(kind for kind, _ in found)}"
                raise refuse(file, f"{place}.{key}", problem, "Give them different names")
            if not found:
                known = [
                    n
                    for kind, own in names.items()
                    if (kind == "lines") == (key == "line")
                    for n in own
                ]
                raise refuse(file, f"{place}.{key}", f"there is no '{name}'", suggest(name, known))
            is_out = days >= np.datetime64(outage.start_date)
            if outage.end_date:
                is_out &= days < np.datetime64(outage.end_date)
            lost_mw[found[0]][is_out] += np.inf if outage.lost_mw is None else outage.lost_mw
    return dict(lost_mw)


def _check(outage: Outage, file: str, place: str) -> None:
    if (outage.plant is None) == (outage.line is None):
        raise refuse(
            file, place, "it should name either a plant or a line", "Give one of these keys"
        )
    if outage.end_date and outage.end_date <= outage.start_date:
        problem = f"{outage.end_date} is not after start_date"
        raise refuse(file, f"{place}.end_date", problem, "Give the first day back in service")


def after_outages(
    kind: str, limits: Mapping[str, Array], lost_mw: Array, mw_per_m3s: Array | float, grid: Grid
) -> dict[str, Array]:
    """Return the limits that an entry's outages lower. `mw_per_m3s` is 0 where it has none."""
    if kind == "lines":
        return {key: _derated(limits[key], limits[key], lost_mw, grid) for key in _FALLING[kind]}
    if kind == "pumps":
        capacity_mw = limits["max_m3s"] * mw_per_m3s
    elif kind == "hydros":
        by_flow_mw = np.where(mw_per_m3s > 0, limits["max_turbined_m3s"] * mw_per_m3s, np.inf)
        capacity_mw = np.minimum(limits["max_generation_mw"], by_flow_mw)
    else:
        capacity_mw = limits["max_mw"]
    lowered = {}
    for key in (key for key in _FALLING[kind] if key in limits):
        if key.endswith("_mw"):
            lowered[key] = _derated(limits[key], capacity_mw, lost_mw, grid)
        else:
            limit_mw = limits[key] * mw_per_m3s
            kept = ratio(_derated(limit_mw, capacity_mw, lost_mw, grid), limit_mw)
            lowered[key] = np.where(limit_mw > 0, limits[key] * kept, limits[key])
    return lowered


def _derated(limit_mw: Array, capacity_mw: Array, lost_mw: Array, grid: Grid) -> Array:
    """Return a limit by stage and block that is, on each day, at most the capacity that is left."""
    days = grid.days
    left_mw = (capacity_mw.repeat(days.counts, axis=0) - lost_mw[:, None]).clip(min=0)
    daily_mw = np.minimum(limit_mw.repeat(days.counts, axis=0), left_mw)
    return np.where(days.total(lost_mw > 0)[:, None] > 0, days.mean(daily_mw), limit_mw)
