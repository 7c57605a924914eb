"""JSON text to typed documents, with errors that name the path, the value and the fix."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from forebay.errors import refuse, suggest
from forebay.files.access import CaseFiles
from forebay.files.findings import Findings

Model = TypeVar("Model", bound=BaseModel)
Path = Sequence[str | int]
_MOST_ERRORS = 50


def load_json(files: CaseFiles, name: str) -> dict[str, Any]:
    """Parse a file that holds one JSON object."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(key for key in entries if keys.count(key) > 1)
            raise refuse(name, f"key '{twice}'", "it appears twice in one object", "Keep one")
        return entries

    try:
        content = json.loads(files.text(name), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        fix = "Mend the JSON there; it allows no comments, trailing commas or single quotes"
        raise refuse(name, place, error.msg[0].lower() + error.msg[1:], fix) from error
    except (RecursionError, ValueError) as error:
        raise refuse(name, "", "it is nested too deeply or holds a huge number", "") from error
    if not isinstance(content, dict):
        raise refuse(name, "", "it does not hold a JSON object", "Enclose the content in { }")
    content.pop("$schema", None)
    return content


def parse(
    model: type[Model], content: Any, file: str, findings: Findings, within: str = ""
) -> Model | None:
    """Validate content. Unknown keys are reported and set aside, so that other checks go on."""
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    for error in errors[:_MOST_ERRORS]:
        path = _real_path(content, error)
        place = ".".join(filter(None, (within, _spell(content, path))))
        findings.error(file, place, *_explain(model, error, path))
    if any(error["type"] != "extra_forbidden" for error in errors):
        return None
    for error in errors:
        *parents, key = _real_path(content, error)
        holder = content
        for step in parents:
            holder = holder[step]
        holder.pop(key, None)
    return model.model_validate(content)


def _real_path(content: Any, error: ErrorDetails) -> Path:
    """Drop the steps by which pydantic names the member of a union."""
    path: list[str | int] = []
    for position, step in enumerate(error["loc"]):
        in_list = isinstance(content, list) and isinstance(step, int) and step < len(content)
        if in_list or (isinstance(content, dict) and step in content):
            path.append(step)
            content = content[step]
        elif error["type"] == "missing" and position == len(error["loc"]) - 1:
            path.append(step)
    return path


def _spell(content: Any, path: Path) -> str:
    text = ""
    for step in path:
        if isinstance(step, int):
            content = content[step] if step < len(content) else None
            text += entry_label("", step, content)
        else:
            content = content.get(step)
            text += f".{step}"
    return text.lstrip(".")


def entry_label(key: str, index: int, entry: Any) -> str:
    """Name an entry of a list, as it is written or as it was parsed."""
    name = entry.get("name") if isinstance(entry, dict) else getattr(entry, "name", None)
    return f"{key}[{index}]" + (f" ({name})" if isinstance(name, str) else "")


def _explain(model: type[BaseModel], error: ErrorDetails, path: Path) -> tuple[str, str]:
    if error["type"] == "missing":
        return "this key is required", "Add it"
    if error["type"] == "extra_forbidden":
        return "Forebay knows no such key", suggest(str(path[-1]), _keys_at(model, path[:-1]))
    if error["type"] in ("union_tag_not_found", "union_tag_invalid"):
        return _explain_choice(model, error, path)
    wanted = error["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    if error["type"] == "model_type":
        wanted = f"it should be a section, with keys such as {', '.join(_keys_at(model, path)[:3])}"
    value = error["input"]
    shown = "" if isinstance(value, dict | list) else f"the value is {value!r:.60}, but "
    return shown + wanted[0].lower() + wanted[1:], "Correct the value"


def _explain_choice(model: type[BaseModel], error: ErrorDetails, path: Path) -> tuple[str, str]:
    """Explain a section whose kind is told by one of its keys, which is missing or wrong."""
    key = error["ctx"]["discriminator"].strip("'")
    choices = [
        choice
        for name, annotation in _fields_at(model, path)
        if name == key
        for choice in get_args(annotation)
    ]
    if error["type"] == "union_tag_not_found":
        return f"it lacks the key '{key}'", f"Add it, as one of: {', '.join(choices)}"
    given = error["ctx"]["tag"]
    return f"its {key} '{given:.60}' is unknown", suggest(given, choices)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _keys_at(model: type[BaseModel], path: Path) -> list[str]:
    return list(dict.fromkeys(key for key, _ in _fields_at(model, path)))


def _fields_at(model: type[BaseModel], path: Path) -> list[tuple[str, Any]]:
    def keys(models: list[type[BaseModel]]) -> list[tuple[str, Any]]:
        return [(f.alias or n, f.annotation) for m in models for n, f in m.model_fields.items()]

    models = [model]
    for step in path:
        inner = [m for key, kind in keys(models) if key == step for m in _models_in(kind)]
        models = inner or models
    return keys(models)
