"""An example's files, and the noise of its invented data."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import resources

import numpy as np

from forebay.arrays import Array


def short_form(
    example: str, first_year: int, names: list[str], inflow_m3s: Array, title: str = ""
) -> dict[str, bytes]:
    return {
        "forebay.toml": (resources.files(__package__) / f"{example}.toml").read_bytes(),
        "inflows.csv": monthly_csv(first_year, names, inflow_m3s, title),
    }


def monthly_csv(first_year: int, names: list[str], values: Array, title: str) -> bytes:
    first = np.datetime64(f"{first_year}-01")
    rows = [[title]] if title else []
    rows.append(["date", *names])
    rows += [[f"{first + at}-01", *map(str, row)] for at, row in enumerate(values.tolist())]
    return csv_bytes(rows)


def persistent(shocks: Array, memory: float) -> Array:
    """Return monthly noise that keeps this share of the month before, and the shocks' variance."""
    values = shocks.copy()
    for month in range(1, len(values)):
        values[month] = memory * values[month - 1] + np.sqrt(1 - memory**2) * values[month]
    return values


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
