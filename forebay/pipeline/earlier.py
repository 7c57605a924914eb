"""Going on with a policy that an earlier release trained, under the inflow model that it had."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import from_group
from forebay.calendar.seasons import long_stage_periods
from forebay.case.loading import Validated
from forebay.case.settings.layers import with_overrides
from forebay.components.core.case import Case
from forebay.components.hydro.reading import outlasts_its_month
from forebay.components.registry import case_from_group
from forebay.errors import InputIssue
from forebay.hydrology.model import EDITION, InflowModel
from forebay.store.fitted import read_regimes
from forebay.store.store import Store

# The short form's defaults as they were, and what they meant.
_EARLIER_DEFAULTS = {
    "estimation.round_steady_seasons": (None, "rounds steady seasons to whole m3/s"),
    "modeling.inflow_residual.distribution": ("normal", "has normal residuals"),
}


def has_earlier_model(store: Store) -> bool:
    if "fit" not in store.steps:
        return False
    return from_group(InflowModel, store.read("inflow_model")).edition < EDITION


def as_it_was_read(read: Validated, store: Store) -> tuple[Validated, InputIssue | None]:
    """Undo the defaults and the rules that have changed since, and say what the model keeps.

    A setting that the user gave stays, and so is a change of inputs like any other.
    """
    case, settings, kept = read.case, read.settings, []
    for key, (value, meaning) in _EARLIER_DEFAULTS.items():
        if read.origins.short and key not in read.origins.keys:
            settings = with_overrides(settings.as_json(), {key: value})
            kept.append(meaning)
    if any(long_stage_periods(case.stages)) or outlasts_its_month(case.stages).any():
        case = _with_stored_evaporation(case, case_from_group(store.read("case")))
        kept.append("gives a long stage the inflow of one season, and the stored evaporation")
    if read_regimes(store):
        kept.append("has regimes that may not keep the record's mean")
    if not kept:
        return read, None
    problem = f"its policy goes on with the inflow model of an earlier release, which {' and '.join(kept)}"
    fix = "For today's model, choose another folder or add --overwrite"
    notice = InputIssue(store.location, "", problem, fix)
    return replace(read, case=case, settings=settings, notices=[*read.notices, notice]), notice


def _with_stored_evaporation(case: Case, stored: Case) -> Case:
    own, theirs = case.hydros, stored.hydros
    if own.evaporation_slope.shape != theirs.evaporation_slope.shape:
        return case
    is_long = outlasts_its_month(case.stages)[:, None]
    hydros = replace(
        own,
        evaporation_base_m3s=np.where(
            is_long, theirs.evaporation_base_m3s, own.evaporation_base_m3s
        ),
        evaporation_slope=np.where(is_long, theirs.evaporation_slope, own.evaporation_slope),
    )
    return case.with_records(hydros)
