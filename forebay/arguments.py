"""What users pass to Python calls, as plain values. Each reader refuses by the argument's name."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from forebay.errors import InputError, refuse

Value = TypeVar("Value")
_YEARS = re.compile(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?")
_FLATTENED_URL = re.compile(r"(s3a?|gs|az|abfss?|https?):/[^/]")


def wrong(name: str, value: Any, fix: str) -> InputError:
    """Return the error for an argument that cannot be read."""
    shown = repr(value)
    if len(shown) > 60 or "\n" in shown:
        shown = f"this {type(value).__name__}"
    return refuse(name, "", f"{shown} cannot be used here", fix)


def optional(read: Callable[[Any, str], Value], value: Any, name: str) -> Value | None:
    return None if value is None else read(value, name)


def is_pandas(value: Any, *kinds: str) -> bool:
    """Tell by the names of its classes, which spares a run the import of pandas."""
    return any(
        c.__module__.startswith("pandas") and c.__name__ in kinds for c in type(value).__mro__
    )


def scalar(value: Any) -> Any:
    """Return Python's own value for a NumPy or xarray scalar, and anything else as it is."""
    if getattr(value, "ndim", None) == 0 and hasattr(value, "dtype"):
        array = np.asarray(value)
        if np.ma.is_masked(value) or (array.dtype.kind in "mM" and np.isnat(array)):
            return math.nan
        if array.dtype.kind in "mM":
            return array.astype(f"{array.dtype.kind}8[us]").item()
        # By way of its shortest spelling, so that a float32 of 0.1 stays 0.1.
        return float(str(array)) if array.dtype.kind == "f" else array.item()
    return float(value) if isinstance(value, Decimal) else value


def is_many(value: Any) -> bool:
    value = scalar(value)
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def listed(value: Any) -> list[Any]:
    """Return the items of a collection, or a single value as a list of one."""
    if is_pandas(value, "DataFrame"):
        value = value.iloc[:, 0] if value.shape[1] == 1 else [value]
    return [scalar(item) for item in value] if is_many(value) else [scalar(value)]


def number(value: Any, name: str, fix: str = "Give a number") -> float:
    found = scalar(value)
    if isinstance(found, Real | str) and not isinstance(found, bool):
        with suppress(ValueError, OverflowError):
            if math.isfinite(float(found)):
                return float(found)
    raise wrong(name, value, fix)


def whole(value: Any, name: str, fix: str = "Give a whole number") -> int:
    found = scalar(value)
    if isinstance(found, int) and not isinstance(found, bool):
        return found
    if not number(value, name, fix).is_integer():
        raise wrong(name, value, fix)
    return int(float(found))


def count(value: Any, name: str) -> int:
    fix = "Give a whole number from 1"
    if (found := whole(value, name, fix)) < 1:
        raise wrong(name, value, fix)
    return found


def seconds(value: Any, name: str) -> float:
    found, fix = scalar(value), "Give a positive number of seconds, or a timedelta"
    found = found.total_seconds() if isinstance(found, timedelta) else number(value, name, fix)
    if found <= 0:
        raise wrong(name, value, fix)
    return float(found)


def flag(value: Any, name: str) -> bool:
    found = scalar(value)
    if found is None or (isinstance(found, int) and found in (0, 1)):
        return bool(found)
    raise wrong(name, value, "Give True or False")


def text(value: Any, name: str, fix: str = "Give a string") -> str:
    if not isinstance(found := scalar(value), str):
        raise wrong(name, value, fix)
    return str(found)


def key(value: Any, name: str) -> str | int:
    """Return a name or an id."""
    found = scalar(value)
    return (
        str(found) if isinstance(found, str) else whole(value, name, "Give a name, or a whole id")
    )


def label(value: Any, name: str) -> str:
    """Return a name that may be written as a whole number, such as a what-if called 1975."""
    return str(key(value, name))


def location(value: Any, name: str) -> str:
    """Return a path or URL. A run stands for its store."""
    found = scalar(value)
    if isinstance(getattr(type(found), "location", None), property):
        return str(found.location)
    if not isinstance(found, str | os.PathLike) or not os.fspath(found) or "\0" in str(found):
        raise wrong(name, value, "Give a path, as a string or a Path")
    path = os.fsdecode(found)
    if _FLATTENED_URL.match(path):
        raise wrong(name, value, "Give a URL as a string, since a Path drops a slash of its ://")
    return os.path.expanduser(path)


def local_path(value: Any, name: str) -> str:
    if "://" in (path := location(value, name)):
        raise refuse(name, "", "it cannot be a URL", "Give a path on this machine")
    return path


def local_folder(value: Any, name: str) -> str:
    """Return the path of a folder that exists or can be made."""
    path = Path(local_path(value, name))
    if files := [part for part in (path, *path.parents) if part.exists() and not part.is_dir()]:
        raise refuse(name, "", f"{files[0]} is a file, not a folder", "Choose another path")
    return str(path)


def day(value: Any, name: str) -> date:
    """Return a date. A period stands for the day on which it has ended."""
    found = scalar(value)
    if is_pandas(found, "Period"):
        found = (found + 1).start_time
    if isinstance(found, str):
        with suppress(ValueError):
            found = np.datetime64(found).astype("M8[us]").item() if "-" in found else found
    if not isinstance(found, date) or is_pandas(found, "NaTType"):
        raise wrong(name, value, "Give a date, such as '2030-04-01'")
    return found.date() if isinstance(found, datetime) else found


def first_day(value: Any, name: str) -> date:
    """Return a date. A period stands for the day on which it begins."""
    found = scalar(value)
    return day(found.start_time if is_pandas(found, "Period") else value, name)


def years(value: Any, name: str) -> list[int]:
    """Return the years of a value, a collection, or text such as '1953,2001-2003'."""
    fix = "Give years, such as 1975, [1975, 1980] or '1975-1980'"
    found: list[int] = []
    for item in listed(value):
        if not isinstance(item, str):
            found.append(_year(item, name, fix))
            continue
        for part in item.split(","):
            span = _YEARS.fullmatch(part)
            if not span:
                raise wrong(name, item, fix)
            first, last = (int(year) for year in span.groups(default=span[1]))
            if last < first:
                raise wrong(name, item, fix)
            found += range(first, last + 1)
    return found


def _year(value: Any, name: str, fix: str) -> int:
    """A date stands for its year only if it is the year's first or last day, as pandas labels it."""
    if is_pandas(value, "Period") and value.freqstr in ("Y-DEC", "A-DEC"):
        return int(value.year)
    if isinstance(value, date) and (value.month, value.day) in ((1, 1), (12, 31)):
        return value.year
    return whole(value, name, fix)


def year_span(value: Any, name: str) -> tuple[int, int]:
    """Return the first and last year of a pair, or of years that follow one another."""
    found, items = years(value, name), listed(value)
    is_pair = len(found) == len(items) == 2 and not isinstance(value, range | set | frozenset)
    if is_pair and found[0] <= found[1]:
        return found[0], found[1]
    if not is_pair and found and len(set(found)) == max(found) - min(found) + 1:
        return min(found), max(found)
    raise wrong(name, value, "Give the first year and then the last, such as (1990, 2000)")


def settings(value: Any, name: str = "settings") -> dict[str, Any]:
    """Return settings as JSON would hold them. Whole sections come first, for dotted keys to add to."""
    if value is None:
        return {}
    if not (isinstance(value, Mapping) or is_pandas(value, "Series")):
        raise wrong(name, value, "Give a dict, such as {'study.iterations': 20}")
    found = {
        text(dotted, name, "Give each key as a string"): plain(inner, f"{name}['{dotted}']")
        for dotted, inner in value.items()
    }
    sections = [dotted for dotted, inner in found.items() if isinstance(inner, dict)]
    return dict.fromkeys(sorted(sections, key=lambda dotted: dotted.count("."))) | found


def plain(value: Any, name: str) -> Any:
    """Return a value made of dicts, lists, strings, numbers, booleans and None only."""
    value = scalar(value)
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, str):
        return str(value)
    if is_pandas(value, "DataFrame"):
        return [plain(row.dropna().to_dict(), name) for _, row in value.astype(object).iterrows()]
    if isinstance(value, Mapping) or (is_pandas(value, "Series") and _has_names(value)):
        return {label(k, name): plain(inner, f"{name}['{k}']") for k, inner in value.items()}
    if is_pandas(value, "Series") and value.index.dtype.kind not in "iu":
        raise wrong(name, value, "Its dates would be lost. Give a list, in the setting's own order")
    if is_pandas(value, "Series") and by_month_number(value):
        value = value.sort_index()
    if is_many(value) and not isinstance(value, set | frozenset):
        return [plain(item, name) for item in value]
    return _plain_single(value, name)


def by_month_number(values: Any) -> bool:
    """Tell whether a frame or Series has a row for each of the months 1 to 12, in whatever order."""
    return len(values) == 12 and set(values.index) == set(range(1, 13))


def _has_names(series: Any) -> bool:
    return bool(series.index.inferred_type == "string")


def _plain_single(value: Any, name: str) -> Any:
    if is_pandas(value, "Period"):
        return value.start_time.date().isoformat()
    if isinstance(value, date):
        return day(value, name).isoformat()
    if isinstance(value, timedelta) and name.endswith("seconds']"):
        return value.total_seconds()
    if isinstance(value, os.PathLike) or hasattr(type(value), "location"):
        return location(value, name)
    raise wrong(name, value, "Give a number, a string, a date, a list or a dict")
