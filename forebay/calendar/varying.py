"""A limit, cost or price as it is written: one value, a seasonal list, dates, a file, or by block."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from functools import cache
from typing import Annotated, Any, TypeAlias, get_args

from pydantic import BaseModel, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from forebay.files.spreadsheets.sheets import SUFFIXES

_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?")
_FORMS = "a number, a list by season, a file's name, or a table such as { 2030-01-01 = 5 }"
FILE_KEY = "file"


@dataclass(frozen=True)
class FileColumn:
    file: str
    column: str | None = None
    scale: float | None = None
    seasonal: bool = False  # it is a record of other years, of which the mean year is wanted


@dataclass(frozen=True)
class FromDates:
    """Each value holds from its date until the next."""

    values: dict[date, float]


@dataclass(frozen=True)
class ByBlockName:
    values: dict[str, Written]


Written: TypeAlias = "float | list[float] | FileColumn | FromDates | ByBlockName"


@dataclass(frozen=True, kw_only=True)
class Varies:
    """Marks a key that may change with time, and says what its values may be."""

    least: float = 0.0
    most: float = math.inf
    is_positive: bool = False
    by_block: bool = True
    at_end: bool = False  # a stage takes its last day's value, and not the mean of its days
    lists_stages: bool = False  # a list may also have a value for each stage
    is_weather: bool = False  # a table of earlier years can only be a record

    def __get_pydantic_core_schema__(self, source: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        dump = core_schema.plain_serializer_function_ser_schema(as_written)
        return core_schema.no_info_plain_validator_function(
            self.parse, json_schema_input_schema=core_schema.any_schema(), serialization=dump
        )

    def fault(self, value: float) -> str | None:
        """Return what a value that is out of range should be."""
        if not math.isfinite(value):
            return "a finite number"
        if self.is_positive and value <= 0:
            return "greater than 0"
        if value < self.least:
            return f"greater than or equal to {self.least:g}"
        return f"less than or equal to {self.most:g}" if value > self.most else None

    def parse(self, content: Any) -> Written:
        if isinstance(content, str) and names_a_file(content):
            return FileColumn(content.strip())
        if isinstance(content, list | tuple):
            values = [self._number(item, f"value {at}") for at, item in enumerate(content, 1)]
            return values[0] if len(values) == 1 else values
        if not isinstance(content, Mapping):
            return self._number(content, "")
        if FILE_KEY in content:
            return _file_column(content)
        if not content:
            raise ValueError(f"it is empty, and should be {_FORMS}")
        if any(str(key)[:4].isdecimal() for key in content):
            return self._from_dates(content)
        if not self.by_block:
            raise ValueError("it holds for all blocks of a stage, so its keys should be dates")
        inner = {str(name): self.parse(value) for name, value in content.items()}
        if any(isinstance(value, ByBlockName) for value in inner.values()):
            raise ValueError("within a block, the keys should be dates such as 2030-01-01")
        return ByBlockName(inner)

    def _number(self, content: Any, label: str) -> float:
        if isinstance(content, bool):
            raise ValueError(f"{label or 'it'} should be a number, and not true or false")
        try:
            value = float(content)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{label or 'it'} should be {'a number' if label else _FORMS}"
            ) from None
        if wanted := self.fault(value):
            subject = f"{label} is {value:g}, but it" if label else "it"
            raise ValueError(f"{subject} should be {wanted}")
        return value

    def _from_dates(self, content: Mapping[Any, Any]) -> FromDates:
        values = {
            _first_day(str(key)): self._number(value, f"the value from {key}")
            for key, value in content.items()
        }
        if len(values) < len(content):
            raise ValueError("two of its keys are the same date")
        return FromDates(dict(sorted(values.items())))


def as_written(value: Written) -> Any:
    """Return a value as TOML or JSON would hold it."""
    if isinstance(value, FileColumn):
        return {key: inner for key, inner in asdict(value).items() if inner is not None}
    if isinstance(value, FromDates):
        return {str(day): inner for day, inner in value.values.items()}
    if isinstance(value, ByBlockName):
        return {name: as_written(inner) for name, inner in value.values.items()}
    return value


def names_a_file(text: str) -> bool:
    return text.strip().lower().endswith(SUFFIXES)


def _first_day(text: str) -> date:
    found = _DATE.fullmatch(text)
    try:
        year, month, day = (int(part or 1) for part in found.groups()) if found else (0, 0, 0)
        return date(year, month, day)
    except ValueError:
        raise ValueError(f"its key '{text:.40}' should be a date such as 2030-01-31") from None


def _file_column(content: Mapping[Any, Any]) -> FileColumn:
    if unknown := [key for key in content if key not in FileColumn.__dataclass_fields__]:
        raise ValueError(f"beside file it may have column, scale and seasonal, not '{unknown[0]}'")
    file, column, scale = (content.get(key) for key in (FILE_KEY, "column", "scale"))
    if not (isinstance(file, str) and names_a_file(file)):
        raise ValueError(f"its file should be a name that ends in {' or '.join(SUFFIXES)}")
    if scale is not None and not (type(scale) in (int, float) and math.isfinite(scale)):
        raise ValueError("its scale should be a number")
    if not isinstance(seasonal := content.get("seasonal", False), bool):
        raise ValueError("its seasonal should be true or false")
    return FileColumn(file.strip(), None if column is None else str(column), scale, seasonal)


@cache
def varying_keys(model: type[BaseModel]) -> dict[str, Varies]:
    """Return the keys of an entry that may change with time."""
    found = {}
    for key, field in model.model_fields.items():
        optional = [mark for member in get_args(field.annotation) for mark in get_args(member)]
        for mark in (*field.metadata, *optional):
            if isinstance(mark, Varies):
                found[key] = mark
    return found


# Once parsed, each holds one of the forms of `Written`.
Limit = Annotated[Any, Varies()]
StorageLimit = Annotated[Any, Varies(by_block=False, at_end=True)]
ByStage = Annotated[Any, Varies(by_block=False)]
PositiveByStage = Annotated[Any, Varies(by_block=False, is_positive=True)]
SignedByStage = Annotated[Any, Varies(by_block=False, least=-math.inf)]
Price = Annotated[Any, Varies(least=-math.inf, lists_stages=True)]
Share = Annotated[Any, Varies(most=1.0)]
Availability = Annotated[Any, Varies(most=1.0, is_weather=True)]
