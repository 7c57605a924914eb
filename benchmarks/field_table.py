"""The fields of a JSON schema, and those that the table in docs/case.md accounts for."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs" / "case.md"
_ROW = re.compile(r"\| `(\w+)\.json` \|([^|]*)\|([^|]*)\| (honoured|notice|refused)")


def schema_fields(schema: dict[str, Any]) -> set[str]:
    """Return the dotted path of every field that has none inside it."""

    def walk(node: Any, path: str) -> Iterator[str]:
        if not isinstance(node, dict):
            return
        inner = [
            node.get("items"),
            *(m for k in ("anyOf", "oneOf", "allOf") for m in node.get(k, [])),
        ]
        if "$ref" in node:
            inner.append(schema["$defs"][node["$ref"].rpartition("/")[2]])
        for member in inner:
            yield from walk(member, path)
        yield from walk(node.get("additionalProperties"), f"{path}*.")
        for key, member in node.get("properties", {}).items():
            yield path + key
            yield from walk(member, f"{path}{key}.")

    paths = set(walk(schema, "")) - {"$schema"}
    return {path for path in paths if not any(other.startswith(f"{path}.") for other in paths)}


def documented_fields() -> dict[tuple[str, str], str]:
    """Return the treatment of each field, by the name of its schema and its path."""
    return {
        (file.removeprefix("hydro_"), ".".join([*re.findall("`(.+?)`", within), field])): treatment
        for file, within, fields, treatment in _ROW.findall(PAGE.read_text(encoding="utf-8"))
        for field in re.findall("`(.+?)`", fields)
    }
