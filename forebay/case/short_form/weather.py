"""Wind and solar: from a profile and its uncertainty to the statistics of a source."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import Array, ratio
from forebay.case.short_form.assets import Asset, Grid

_NOTICED_SHIFT = 0.01  # of the source's energy


class Offer(NamedTuple):
    """A source offers capacity x availability x factor. The availability is drawn once a stage."""

    capacity_mw: float
    mean: Array  # of the availability, by stage
    std: Array
    factor: Array  # by stage and block


def offer_of(source: Asset[Any], grid: Grid) -> Offer:
    """The availability is that of the best block, so that its cap of 1 keeps all within max_mw."""
    profile = np.where(grid.blocks.hours > 0, source["profile"], 0.0)
    best, capacity_mw = profile.max(axis=1), source.highest("max_mw")
    factor = ratio(profile, best[:, None]) * ratio(source["max_mw"], capacity_mw)
    offer = Offer(capacity_mw, best, best * _uncertainty(source, grid), factor)
    _report_clipping(source, offer, grid)
    return offer


def _uncertainty(source: Asset[Any], grid: Grid) -> Array:
    if "uncertainty" in source:
        if (most := source.highest("uncertainty")) > 1:
            fix = "Give the standard deviation as a share of the mean: 0.15 is 15 %"
            source.report(grid.findings, "uncertainty", f"{most:g} is more than 1", fix)
        return np.asarray(source["uncertainty"][:, 0])
    profile = source.given["profile"]
    if profile.variation is None:
        return np.zeros(len(grid.days))
    problem = (
        f"it is taken from the years of {profile.file}:"
        f" from {profile.variation.min():.2g} to {profile.variation.max():.2g}"
    )
    grid.findings.notice(source.file, f"{source.place}.uncertainty", problem)
    return profile.variation


def _report_clipping(source: Asset[Any], offer: Offer, grid: Grid) -> None:
    hours = (offer.factor * grid.blocks.hours).sum(axis=1)
    moments = zip(offer.mean.tolist(), offer.std.tolist(), strict=True)
    clipped = np.array([_excess(mean, std) - _excess(mean - 1, std) for mean, std in moments])
    shift = float(ratio((clipped - offer.mean) @ hours, offer.mean @ hours))
    if abs(shift) > _NOTICED_SHIFT:
        problem = (
            "output is kept between 0 and max_mw, which at this uncertainty changes its mean by"
            f" {100 * shift:+.1f} %"
        )
        grid.findings.notice(source.file, f"{source.place}.uncertainty", problem)


def _excess(mean: float, std: float) -> float:
    """Return the mean of a normal variable's positive part."""
    if not std:
        return max(mean, 0.0)
    score = mean / std
    density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
    return mean * math.erfc(-score / math.sqrt(2)) / 2 + std * density
