"""Settings as the text of a TOML file, with one dotted key a line."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any


def leaves(tree: Mapping[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:  # an empty [regimes] still turns them on
            yield from leaves(value, *path, key)
        elif value is not None:
            yield (*path, key), value


def toml_bytes(tree: Mapping[str, Any]) -> bytes:
    return "".join(f"{line}\n" for line in _lines(tree)).encode()


def _lines(tree: Mapping[str, Any]) -> Iterator[str]:
    for path, value in leaves(tree):
        keys = [key if key.isascii() and key.isidentifier() else _spelt(key) for key in path]
        yield f"{'.'.join(keys)} = {_spelt(value)}"


def _spelt(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(_lines(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_spelt, value)) + "]"
    if value is None:
        return "nan"  # TOML has no null, and this is refused by its place in the list
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str)
