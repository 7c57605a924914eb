"""Two reservoirs on one river and three thermal plants, over two years. All data is invented."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from forebay.arrays import Array
from forebay.case.short_form.authoring import full_files, write_files
from forebay.examples.files import short_form
from forebay.files.access import CaseFiles

FIRST_YEAR, STUDY_YEAR = 1990, 2030
# Each plant's name, and its mean inflow in m3/s.
HYDROS = (("Highmoor", 210.0), ("Millford", 70.0))


def synthetic_inflow_m3s() -> Array:
    """Return forty years of monthly inflow by plant: seasonal, persistent, and wet or dry together."""
    rng = np.random.default_rng(7)
    months = 12 * (STUDY_YEAR - FIRST_YEAR)
    shocks = 0.85 * rng.standard_normal((months, 1)) + 0.5 * rng.standard_normal(
        (months, len(HYDROS))
    )
    for month in range(1, months):
        shocks[month] = 0.7 * shocks[month - 1] + 0.7 * shocks[month]
    season = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(months) - 1) / 12)
    return np.asarray(
        np.round(season[:, None] * [mean_m3s for _, mean_m3s in HYDROS] * np.exp(0.25 * shocks), 1)
    )


def short_files(example: str = "valley", plants: int = len(HYDROS)) -> dict[str, bytes]:
    """Return an example's short form, with the record of the first few plants."""
    names = [name for name, _ in HYDROS[:plants]]
    return short_form(example, FIRST_YEAR, names, synthetic_inflow_m3s()[:, :plants])


def write(folder: Path) -> None:
    """Write the valley as a full Novomodelo folder."""
    write_files(folder, full_files(CaseFiles.of(str(folder), short_files()), folder))
