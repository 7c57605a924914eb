"""A full case's tables by stage and block, from arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.case.short_form.assets import Asset
from forebay.case.short_form.formats import json_bytes, parquet_bytes
from forebay.components.core.factors import STANDS_FOR_ZERO

SINCE = {"operational_start_date": "1900-01-01"}


def declared(asset: Asset[Any], key: str) -> float:
    """Return the one figure of a key that a full case's entry holds: the widest that it ever is."""
    return asset.lowest(key) if key.startswith("min_") else asset.highest(key)


def listing(key: str, entries: Sequence[Mapping[str, Any]]) -> bytes:
    return json_bytes({key: [{"id": at, **entry, **SINCE} for at, entry in enumerate(entries)]})


def factors(key: str, id_key: str, by_entity: Sequence[Array]) -> bytes:
    """Return the document of factors by stage and block. Those that are all 1 need no entry."""
    entries = [
        {
            id_key: entity,
            "stage_id": stage,
            "block_factors": [
                {"block_id": b, "factor": f or STANDS_FOR_ZERO} for b, f in enumerate(by_block)
            ],
        }
        for entity, values in enumerate(by_entity)
        for stage, by_block in enumerate(values.tolist())
        if set(by_block) != {1.0}
    ]
    return json_bytes({key: entries})


class StageRows:
    """Collects the rows of a table whose keys are an id, a stage and perhaps a block."""

    def __init__(self, stem: str, id_key: str) -> None:
        self._stem, self._id_key = stem, id_key
        # The columns of each entity's rows for whole stages, and of those for blocks.
        self._columns: dict[tuple[int, bool], dict[str, Array]] = defaultdict(dict)

    def add(self, entity: int, **columns: Array) -> None:
        """Add values by stage, or by stage and block."""
        for name, values in columns.items():
            by_block = values.reshape(len(values), -1)
            differs = bool((by_block != by_block[:, :1]).any())
            self._columns[entity, differs][name] = by_block if differs else by_block[:, :1]

    def add_changing(self, entity: int, asset: Asset[Any], columns: Mapping[str, str]) -> None:
        """Add each of these keys, under its column's name, if it is not always as declared."""
        for key, column in columns.items():
            if key in asset and (asset[key] != declared(asset, key)).any():
                self.add(entity, **{column: asset[key]})

    def files(self) -> dict[str, bytes]:
        names = dict.fromkeys(name for columns in self._columns.values() for name in columns)
        rows: dict[str, list[Array]] = defaultdict(list)
        for (entity, is_by_block), columns in self._columns.items():
            stage, block = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
            empty = np.full(len(stage), np.nan)
            rows[self._id_key].append(np.full(len(stage), entity))
            rows["stage_id"].append(stage)
            rows["block_id"].append(block if is_by_block else empty)
            for name in names:
                rows[name].append(columns[name].ravel() if name in columns else empty)
        if not rows:
            return {}
        if not any(is_by_block for _, is_by_block in self._columns):
            del rows["block_id"]
        joined = {name: np.concatenate(parts) for name, parts in rows.items()}
        return {f"{self._stem}.parquet": parquet_bytes(joined)}
