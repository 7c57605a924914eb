"""An LP's hard limits, in the terms of the case's files."""

from __future__ import annotations

from forebay.components.bus.deficits import DEPTHS
from forebay.components.core.study import Study
from forebay.files.origins import HISTORY
from forebay.sddp.units import Limit

_HYDROS = ("system/hydros.json", "constraints/hydro_bounds.parquet")
_THERMALS = ("system/thermals.json", "constraints/thermal_bounds.parquet")
_NEGATIVE_INFLOW = "modeling.inflow_non_negativity"
_GENERIC = ("constraints/generic_constraint_bounds.parquet",)
_START = ("boundary_conditions.json",)
# For each family: whose it is, the fields of its lower and its upper limit, and where they are set.
_LIMITS: dict[str, tuple[str, str, str, tuple[str, ...]]] = {
    "storage_out": ("hydros", "min_storage_hm3", "max_storage_hm3", _HYDROS),
    "storage_between": ("hydros", "min_storage_hm3", "max_storage_hm3", _HYDROS),
    "spillage": ("hydros", "min_spillage_m3s", "max_spillage_m3s", _HYDROS),
    "diversion": ("hydros", "min_diversion_m3s", "max_diversion_m3s", _HYDROS),
    "cell_turbined": ("cells", "", "max_turbined_m3s", _HYDROS),
    "plane_generation": ("cells", "", "max_generation_mw", _HYDROS),
    "max_turbined": ("hydros", "", "max_turbined_m3s", _HYDROS),
    "max_generation": ("hydros", "", "max_generation_mw", _HYDROS),
    "inflow": ("hydros", "inflow in m3/s", "inflow in m3/s", ("scenarios/",)),
    "thermal_generation": ("thermals", "min_generation_mw", "max_generation_mw", _THERMALS),
    "commitment": ("thermals", "min_generation_mw", "max_generation_mw", _THERMALS),
    "line_direct": (
        "lines",
        "",
        "direct_mw",
        ("system/lines.json", "constraints/line_bounds.parquet"),
    ),
    "line_reverse": (
        "lines",
        "",
        "reverse_mw",
        ("system/lines.json", "constraints/line_bounds.parquet"),
    ),
    "pumped": (
        "pumps",
        "min_m3s",
        "max_m3s",
        ("system/pumping_stations.json", "constraints/pumping_bounds.parquet"),
    ),
    "contract": (
        "contracts",
        "min_mw",
        "max_mw",
        ("system/energy_contracts.json", "constraints/contract_bounds.parquet"),
    ),
    "source_generation": (
        "sources",
        "must-run MW",
        "available MW",
        ("system/non_controllable_sources.json",),
    ),
    "deficit_tier": (
        "buses",
        "",
        "deficit_segments.depth_mw",
        ("system/buses.json", "penalties.json"),
    ),
    "constraint": ("constraints", "lower bound", "upper bound", _GENERIC),
    "constraint_level": ("constraints", "lower bound", "upper bound", _GENERIC),
}
_IN_SHORT_FORM = {"storage_in": "system/hydros.json", "inflow": HISTORY}
_NOUNS = {"buses": "bus"}


def describe(
    study: Study, node: int, family: str, place: tuple[int, ...], limit: Limit
) -> str | None:
    """Return a limit as plant, field, value and file; None if it is no limit that a user sets."""
    case, origins = study.case, study.origins
    files: tuple[str, ...]
    stage = case.nodes.stage[node]
    if family == "storage_in" and stage == 0:
        kind, field, files = "hydros", "storage_hm3 at the start", _START
    elif family == "commitment_in" and stage == 0:
        kind, field, files = "thermals", "committed MW", _START
    elif family == "load_balance" and limit.value:
        kind, field, files = "buses", "load in MW", ("scenarios/load_seasonal_stats.parquet",)
    elif family in _LIMITS:
        kind, *fields, files = _LIMITS[family]
        field = fields[limit.is_upper]
        if not field or (field.startswith("min_") and limit.value == 0 and "storage" not in field):
            return None
    else:
        return None
    index = place[0]
    if kind == "cells":
        kind, index = "hydros", study.cell_hydro[index]
    if family == "deficit_tier" and case.buses.deficit_block_depth_mw is not None:
        files = (*files, f"{DEPTHS}.parquet")
    if origins.short:
        # It has no tables of bounds, and a plant's start stands beside its limits.
        file = origins.of_file(_IN_SHORT_FORM.get(family, files[0]))
        if family == "deficit_tier":
            file = origins.of_key("penalties.deficit_segments")
    else:
        file = " or ".join(map(origins.of_file, files))
    if family == "inflow" and limit.value < 0:
        file = f"negative; see {_NEGATIVE_INFLOW} in {origins.of_key(_NEGATIVE_INFLOW)}"
    entities = getattr(case, kind)
    noun = _NOUNS.get(kind, kind.removesuffix("s"))
    return f"{noun} {entities.id[index]} ({entities.name[index]}), {field} = {limit.value:.10g} ({file})"
