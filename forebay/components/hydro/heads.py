"""Net head: the forebay curve, tailrace curves and hydraulic losses."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.hydro.records import Heads
from forebay.components.hydro.schema import Hydro, PiecewiseTailrace, PolynomialTailrace
from forebay.files.reader import Entries, Reader
from forebay.files.tables import Table


class Piece(NamedTuple):
    """A stretch of a tailrace curve."""

    hydro: int
    coefficients: list[float]  # by rising power of the outflow
    from_m3s: float = 0.0
    to_m3s: float = np.inf
    family: int = NONE
    downstream_level_m: float = np.nan


def read_geometry(reader: Reader, plants: Entries[Hydro]) -> Table:
    """Return the geometry table, sorted by plant and volume."""
    table = reader.table("system/hydro_geometry", "hydro_id", plants)
    table = table.where(np.lexsort((table["volume_hm3"], table["entity"])))
    falls = np.diff(table["height_m"], prepend=-np.inf) < 0
    table.reject(
        reader.findings,
        falls & (np.diff(table["entity"], prepend=NONE) == 0),
        "height_m",
        "{} is lower than the level at a smaller volume",
        "Give levels that rise with volume",
    )
    return table


def read_heads(reader: Reader, plants: Entries[Hydro], geometry: Table) -> Heads:
    counts = np.bincount(geometry["entity"], minlength=len(plants))
    volume, height = np.full((2, len(plants), max(counts.max(initial=0), 1)), np.nan)
    for index in np.flatnonzero(counts).tolist():
        rows = counts[:index].sum() + np.minimum(np.arange(volume.shape[1]), counts[index] - 1)
        volume[index], height[index] = geometry["volume_hm3"][rows], geometry["height_m"][rows]
    pieces = _own_pieces(reader, plants) + _family_pieces(reader, plants)
    powers = max((len(piece.coefficients) for piece in pieces), default=1)
    coefficients = np.zeros((len(pieces), powers))
    for row, piece in zip(coefficients, pieces, strict=True):
        row[: len(piece.coefficients)] = piece.coefficients
    return Heads(
        volume_hm3=volume,
        height_m=height,
        efficiency=plants.column("efficiency.value", 1.0),
        loss_share=plants.column("hydraulic_losses.value", 0.0),
        loss_m=plants.column("hydraulic_losses.value_m", 0.0),
        own_outflow_factor=plants.column("tailrace_flow.own_outflow_factor", 1.0),
        tailrace_hydro=np.array([piece.hydro for piece in pieces], int),
        tailrace_family=np.array([piece.family for piece in pieces], int),
        tailrace_level_m=np.array([piece.downstream_level_m for piece in pieces], float),
        tailrace_from_m3s=np.array([piece.from_m3s for piece in pieces], float),
        tailrace_to_m3s=np.array([piece.to_m3s for piece in pieces], float),
        tailrace_coefficients=coefficients,
        outflow_influences=_influences(reader, plants, "outflow_influences"),
        inflow_influences=_influences(reader, plants, "incremental_inflow_influences"),
    )


def _own_pieces(reader: Reader, plants: Entries[Hydro]) -> list[Piece]:
    pieces: list[Piece] = []
    for index, (place, plant) in enumerate(plants):
        curve = plant.tailrace
        if isinstance(curve, PolynomialTailrace):
            pieces.append(Piece(index, curve.coefficients))
        elif isinstance(curve, PiecewiseTailrace):
            if len(curve.points) == 1:
                pieces.append(Piece(index, [curve.points[0].height_m]))
            for low, high in pairwise(curve.points):
                if high.outflow_m3s <= low.outflow_m3s:
                    problem = f"outflow_m3s of {high.outflow_m3s:g} follows {low.outflow_m3s:g}"
                    fix = "List the points by rising outflow"
                    reader.findings.error(plants.file, f"{place}.tailrace.points", problem, fix)
                    break
                slope = (high.height_m - low.height_m) / (high.outflow_m3s - low.outflow_m3s)
                line = [low.height_m - slope * low.outflow_m3s, slope]
                pieces.append(Piece(index, line, from_m3s=low.outflow_m3s, to_m3s=high.outflow_m3s))
    return pieces


def _family_pieces(reader: Reader, plants: Entries[Hydro]) -> list[Piece]:
    table = reader.table("system/tailrace_curves", "hydro_id", plants)
    table = table.where(np.lexsort((table["outflow_min_m3s"], table["family_id"], table["entity"])))
    continues = (np.diff(table["entity"], prepend=NONE) == 0) & (
        np.diff(table["family_id"], prepend=np.nan) == 0
    )
    table.reject(
        reader.findings,
        continues
        & (np.abs(table["outflow_min_m3s"] - np.roll(table["outflow_max_m3s"], 1)) > 1e-3),
        "outflow_min_m3s",
        "the segment starts at {}, not where the one before it ends",
        "Make the segments of a family meet",
    )
    family = np.cumsum(~continues)
    coefficients = np.transpose([table[f"coefficient_{power}"] for power in range(5)]).tolist()
    return [
        Piece(
            hydro=table["entity"][row],
            coefficients=coefficients[row],
            from_m3s=table["outflow_min_m3s"][row],
            to_m3s=table["outflow_max_m3s"][row],
            family=family[row],
            downstream_level_m=table["downstream_reference_level_m"][row],
        )
        for row in range(len(table))
    ]


def _influences(reader: Reader, plants: Entries[Hydro], key: str) -> list[list[float]]:
    found = []
    for index, (place, plant) in enumerate(plants):
        for entry in getattr(plant.tailrace_flow, key, []):
            where = f"{place}.tailrace_flow.{key}"
            other = reader.find(plants.file, where, entry.hydro_id, plants)
            if other == index and key == "outflow_influences":
                problem = "it names the plant itself"
                reader.findings.error(plants.file, where, problem, "Use own_outflow_factor")
            found.append([index, other, entry.factor])
    return found


def forebay_m(heads: Heads, plant: int, volume_hm3: Any) -> Array:
    return np.asarray(np.interp(volume_hm3, heads.volume_hm3[plant], heads.height_m[plant]))


def mean_forebay_m(heads: Heads, plant: int, low_hm3: float, high_hm3: float) -> float:
    """Return the level averaged over a range of volumes; exact, as the curve is piecewise linear."""
    volumes = np.unique(np.clip([low_hm3, high_hm3, *heads.volume_hm3[plant]], low_hm3, high_hm3))
    return float(np.trapezoid(forebay_m(heads, plant, volumes), volumes) / (high_hm3 - low_hm3))


def _curve_m(heads: Heads, pieces: Array, outflow_m3s: Array) -> Array:
    if len(pieces) == 0:
        return np.zeros(np.shape(outflow_m3s))
    flow = np.clip(
        outflow_m3s, heads.tailrace_from_m3s[pieces[0]], heads.tailrace_to_m3s[pieces[-1]]
    )
    coefficients = heads.tailrace_coefficients[
        pieces[np.searchsorted(heads.tailrace_to_m3s[pieces], flow)]
    ]
    level = np.zeros(np.shape(flow))
    for power in reversed(range(coefficients.shape[-1])):
        level = level * flow + coefficients[..., power]
    return level


def tailrace_m(
    heads: Heads, plant: int, outflow_m3s: Any, downstream_m: float | None = None
) -> Array:
    """Return the tailrace level. Given the downstream level (NaN if none), families come first."""
    mine = np.flatnonzero(heads.tailrace_hydro == plant)
    family = heads.tailrace_family[mine]
    if downstream_m is None or (family == NONE).all():
        return _curve_m(heads, mine[family == NONE], outflow_m3s)
    curves = [mine[family == key] for key in np.unique(family[family != NONE])]
    curves.sort(key=lambda pieces: heads.tailrace_level_m[pieces[0]])
    if len(curves) == 1 or np.isnan(downstream_m):
        return _curve_m(heads, curves[0], outflow_m3s)
    levels = [heads.tailrace_level_m[pieces[0]] for pieces in curves]
    between = float(np.interp(downstream_m, levels, np.arange(len(levels))))
    below = min(int(between), len(curves) - 2)
    low, high = (_curve_m(heads, pieces, outflow_m3s) for pieces in curves[below : below + 2])
    return np.asarray(low + (between - below) * (high - low))


def net_head_m(heads: Heads, plant: int, forebay: Any, tailrace: Any) -> Array:
    gross_m = np.asarray(forebay - tailrace)
    return np.asarray(np.maximum(gross_m * (1 - heads.loss_share[plant]) - heads.loss_m[plant], 0))
