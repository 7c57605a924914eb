"""An example's files."""

from __future__ import annotations

from collections.abc import Iterable
from importlib import resources

import numpy as np

from forebay.arrays import Array


def short_form(
    example: str, first_year: int, names: list[str], inflow_m3s: Array, title: str = ""
) -> dict[str, bytes]:
    first = np.datetime64(f"{first_year}-01")
    rows = [[title]] if title else []
    rows.append(["date", *names])
    rows += [[f"{first + at}-01", *map(str, flows)] for at, flows in enumerate(inflow_m3s.tolist())]
    return {
        "forebay.toml": (resources.files(__package__) / f"{example}.toml").read_bytes(),
        "inflows.csv": csv_bytes(rows),
    }


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
