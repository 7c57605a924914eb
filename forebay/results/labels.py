"""What results call each entity."""

from __future__ import annotations

from collections import Counter

from forebay.arrays import Array


def labels(ids: Array, names: Array) -> list[str]:
    """Return the names, with the id added where one is shared or empty."""
    count = Counter(names.tolist())
    return [
        name if name and count[name] == 1 else f"{name} (id {number})"
        for number, name in zip(ids.tolist(), names.tolist(), strict=True)
    ]
