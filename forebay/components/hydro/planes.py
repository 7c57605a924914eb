"""Production planes, fitted from geometry and tailrace curves."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.case import Case
from forebay.components.hydro.heads import forebay_m, net_head_m, tailrace_m
from forebay.components.hydro.names import plant_label
from forebay.components.hydro.production import FILE
from forebay.components.hydro.records import FITTED_PLANES, OPERATING, Planes
from forebay.errors import refuse

MW_PER_M3S_M = 0.00981
SPILL_STEPS = 100
_ROUNDING = 1e-11  # of a volume or a power, relative to the largest


def production_planes(case: Case) -> Planes:
    """Return the case's given planes, with a fitted set for each distinct computed entry."""
    production, given = case.production, case.production.given
    set_of, sets = given.set_of.copy(), [given.gamma]
    fitted: dict[tuple[Any, ...], int] = {}
    wanted = (production.model == FITTED_PLANES) & (case.hydros.phase == OPERATING)
    for plant in np.flatnonzero(wanted.any(axis=0)).tolist():
        below = case.hydros.downstream[plant]
        levels = np.full(len(case.stages), np.nan)
        if below != NONE and not np.isnan(case.heads.height_m[below, 0]):
            levels = forebay_m(case.heads, below, production.reference_volume_hm3[:, below])
        for stage in np.flatnonzero(wanted[:, plant]).tolist():
            grid = production.fit_grid[stage, plant]
            key = plant, grid.tobytes(), levels[stage].tobytes()
            if key not in fitted:
                fitted[key] = len(given.set_start) - 1 + len(fitted)
                sets.append(_fit(case, plant, grid, levels[stage]))
            set_of[stage, plant] = fitted[key]
    ends = len(given.gamma) + np.cumsum([len(gamma) for gamma in sets[1:]], dtype=int)
    return Planes(
        set_of=set_of, set_start=np.concatenate([given.set_start, ends]), gamma=np.concatenate(sets)
    )


def _fit(case: Case, plant: int, grid: Array, downstream_m: float) -> Array:
    low_hm3, high_hm3, turbined_m3s, spilled_m3s, volume_points, flow_points = grid
    heads = case.heads
    single = high_hm3 - low_hm3 <= _ROUNDING * high_hm3 or volume_points < 2
    volumes = np.linspace(low_hm3, high_hm3, 1 if single else int(volume_points))
    flows = np.linspace(0, turbined_m3s, int(flow_points))
    lateral = np.linspace(0, spilled_m3s, SPILL_STEPS + 1)
    outflow = heads.own_outflow_factor[plant] * flows[:, None] + lateral
    level = forebay_m(heads, plant, volumes)[:, None, None]
    head = net_head_m(heads, plant, level, tailrace_m(heads, plant, outflow, downstream_m))
    power = (MW_PER_M3S_M * heads.efficiency[plant] * flows[:, None] * head).reshape(
        -1, len(lateral)
    )
    capped = np.minimum(power[:, 0], case.production.max_generation_mw[plant])
    if capped.max() <= 0:
        problem = "its net head is nowhere positive, so no planes can be fitted"
        raise refuse(FILE, plant_label(case, plant), problem, "Check its geometry and tailrace")
    points = np.column_stack(
        [np.ones(len(capped)), np.repeat(volumes, len(flows)), np.tile(flows, len(volumes))]
    )
    gamma = _upper_hull(points, capped)
    values = points @ gamma.T
    envelope = values.min(axis=1)
    gamma *= envelope @ capped / (envelope @ envelope)
    binds = values - envelope[:, None] <= _ROUNDING * capped.max()
    slopes = (power - power[:, :1]) @ lateral / max(lateral @ lateral, 1e-300)
    gamma_s = slopes @ binds / binds.sum(axis=0).clip(min=1)
    planes = np.column_stack([gamma, np.where(gamma_s < -1e-10, gamma_s, 0.0)])
    planes = planes[np.lexsort((planes[:, 2], -planes[:, 1]))]
    if reduction := case.production.reduction:
        planes = _reduce(planes, reduction, points, power[:, 0].max())
    return planes


def _upper_hull(points: Array, power_mw: Array) -> Array:
    """Return (gamma_0, gamma_v, gamma_q) of the least concave function above the points."""
    from scipy.spatial import ConvexHull

    varying = [axis for axis in (1, 2) if np.ptp(points[:, axis])]
    cloud = np.column_stack([points[:, varying], power_mw])
    origin, span = cloud.min(axis=0), np.ptp(cloud, axis=0)
    # A point far below keeps the hull solid when the surface itself is flat.
    anchor = np.append(np.full(len(varying), 0.5), -1.0)
    facets = ConvexHull(np.vstack([(cloud - origin) / span, anchor])).equations
    facets = facets[facets[:, -2] > 1e-9]
    scaled = -np.delete(facets, -2, axis=1) / facets[:, -2:-1]
    scaled[np.abs(scaled) < 1e-11] = 0
    distinct = ~np.triu(np.abs(scaled[:, None] - scaled).max(axis=2) < 1e-9, 1).any(axis=0)
    gamma = np.zeros((distinct.sum(), 3))
    gamma[:, varying] = scaled[distinct, :-1] * span[-1] / span[:-1]
    gamma[:, 0] = origin[-1] + scaled[distinct, -1] * span[-1] - gamma[:, varying] @ origin[:-1]
    return gamma


def _reduce(planes: Array, reduction: dict[str, Any], points: Array, peak_mw: float) -> Array:
    """Walk the planes, replacing the running one by its mean with the next while they are alike."""

    def alike(first: Array, second: Array) -> bool:
        without_flow_mw = np.abs([first[:2], second[:2]]) @ points[:, :2].max(axis=0)
        if without_flow_mw.min() <= _ROUNDING * peak_mw:
            return False  # the plane through the origin keeps generation at zero without flow
        if reduction["method"] == "angle":
            normals = np.array([[*first[1:3], -1], [*second[1:3], -1]])
            cosine = normals[0] @ normals[1] / np.linalg.norm(normals, axis=1).prod()
            return bool(np.degrees(np.arccos(min(cosine, 1.0))) < reduction["tolerance_deg"])
        # The mean square over the fitting window is exact, so `n_samples` is not needed.
        gap, low, high = (first - second)[:3], points.min(axis=0), points.max(axis=0)
        mean_square = (gap @ (low + high) / 2) ** 2 + ((gap * (high - low)) ** 2).sum() / 12
        return bool(mean_square / peak_mw**2 < reduction["tolerance_pct"] / 100)

    kept = [planes[0]]
    for plane in planes[1:]:
        if alike(kept[-1], plane):
            kept[-1] = (kept[-1] + plane) / 2
        else:
            kept.append(plane)
    return np.array(kept)
