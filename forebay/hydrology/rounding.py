"""Novomodelo's rule for a season that mostly sits at one whole number of m3/s."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Array, ratio
from forebay.case.review.consistency import HISTORY
from forebay.components.core.case import Case
from forebay.components.hydro.names import plant_label
from forebay.files.findings import Findings
from forebay.hydrology.moments import Seasonal

_NOTICED_SHARE = 0.01


def rounded(flows: Seasonal, record_m3s: Array) -> Seasonal:
    """Make a season constant, at the whole number to which over half of its record rounds."""
    mean, std = flows.mean.copy(), flows.std.copy()
    for season in np.unique(flows.season):
        values, count = record_m3s[flows.season == season], flows.count[season]
        whole = np.sign(values) * np.floor(np.abs(values) + 0.5)
        # A value that fills over half of a sorted list stands in its middle.
        middle = np.sort(whole, axis=0)[count.astype(int) // 2, np.arange(values.shape[1])]
        steady = ((whole == middle).sum(axis=0) > count / 2) & (std[season] > 0)
        steady &= (values < 0).sum(axis=0) <= count / 10
        mean[season, steady], std[season, steady] = middle[steady], 0
    flat = (std[flows.season] == 0) & ~np.isnan(record_m3s)
    return replace(flows, mean=mean, std=std, standardised=np.where(flat, 0.0, flows.standardised))


def report_rounding(case: Case, before_m3s: Array, after_m3s: Array, findings: Findings) -> None:
    """Name the plants whose means, by season, the rule has moved. Opposite moves do not cancel."""
    moved = ratio(np.abs(after_m3s - before_m3s).sum(axis=0), np.abs(before_m3s).sum(axis=0))
    plants = np.flatnonzero(moved > _NOTICED_SHARE)
    if not len(plants):
        return
    worst, *others = plants[np.argsort(-moved[plants], kind="stable")].tolist()
    problem = (
        "seasons whose flows mostly round to one whole m3/s are made constant, as in Novomodelo,"
        f" which moves {moved[worst]:.0%} of its water: its mean goes from"
        f" {before_m3s[:, worst].mean():.3g} to {after_m3s[:, worst].mean():.3g} m3/s"
    )
    if others:
        named = ", ".join(f"{case.hydros.name[plant]} ({moved[plant]:.0%})" for plant in others)
        problem += f"; likewise {named}"
    fix = "To keep the record's means, use --set estimation.round_steady_seasons=false"
    findings.notice(HISTORY, plant_label(case, worst), problem, fix)
