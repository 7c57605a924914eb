"""A what-if's load, fuel prices and outages as users write them: [NAME=]VALUE[@FROM..TO]."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay import arguments
from forebay.errors import InputError, refuse
from forebay.questions.choices import Key
from forebay.results.changes import FUEL_PRICE, LOAD, OUTAGE

_VALUE = re.compile(r"([+-]?)\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%|mw|)", re.IGNORECASE)
_DATES = re.compile(r"\s*(\d{4}|\.\.|\d+[/.-]\d)[\d\s/.:-]*")
_DATE = re.compile(r"\d{4}(-\d\d){0,2}")
_LARGEST = 1e12
_COLUMNS = ("name", "value", "start_date", "end_date")
_FIXES = {
    LOAD: "Give a change, as in +10% or North=-50MW, or the new load, as in 110% or North=500MW",
    FUEL_PRICE: "Give a change, as in +50% or Gas=+20, or the new price, as in 150% or Gas=140",
    OUTAGE: "Give a name alone, as in Gas, or with the share of it that is lost, as in Gas=50%",
}


@dataclass(frozen=True)
class Term:
    """One change, whose name has not been looked up yet."""

    what: str
    name: Key | None  # None for all
    value: str
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None  # the first day that is not changed

    def refusal(self, problem: str, fix: str) -> InputError:
        return refuse(
            option_of(self.what), "" if self.name is None else str(self.name), problem, fix
        )

    def scale_and_shift(self) -> tuple[float, float, str]:
        """Return what the case's own value is multiplied by, what is added, and that in words."""
        fix = _FIXES[self.what]
        if not (found := _VALUE.fullmatch(self.value.strip())) or float(found[2]) > _LARGEST:
            raise self.refusal(f"'{self.value}' cannot be read", fix)
        sign, size, unit = found[1], float(found[2]), found[3].upper()
        if self.what == OUTAGE:
            if sign or unit != "%" or size > 100:
                raise self.refusal(f"'{self.value}' is no share from 0% to 100%", fix)
            return 1 - size / 100, 0.0, "out" if size == 100 else f"{size:g} % out"
        signed, way = (-size, "down") if sign == "-" else (size, "up")
        if unit == "%" and not sign:
            return size / 100, 0.0, f"at {size:g} % of the case's"
        if unit == "%":
            if signed < -100:
                raise self.refusal(f"'{self.value}' would make it negative", "Give -100% at most")
            return 1 + signed / 100, 0.0, f"{way} {size:g} %"
        if unit != ("MW" if self.what == LOAD else ""):
            raise self.refusal(f"'{self.value}' has no unit that fits", fix)
        amount = f"{size:g} {unit or 'per MWh'}"
        return (1.0, signed, f"{way} {amount}") if sign else (0.0, size, f"at {amount}")


def option_of(what: str) -> str:
    return f"--{what.replace('_', '-')}"


def terms_of(what: str, given: Any) -> list[Term]:
    """Read a text, a dict or Series by name, rows with dates, or a list of any of these."""
    given = arguments.scalar(given)
    if given is None:
        return []
    if arguments.is_pandas(given, "DataFrame"):
        return [_row(what, row.dropna().to_dict()) for _, row in given.astype(object).iterrows()]
    if isinstance(given, Mapping) and given.keys() & set(_COLUMNS):
        return [_row(what, given)]
    if isinstance(given, Mapping) or arguments.is_pandas(given, "Series"):
        return [
            _named(what, arguments.key(name, what), value)
            for name, values in given.items()
            for value in arguments.listed(values)
        ]
    if arguments.is_many(given):
        return [term for item in given for term in terms_of(what, item)]
    return [_written(what, arguments.text(given, what, _FIXES[what]))]


def _written(what: str, text: str) -> Term:
    """Split at the last signs, since a name may hold them too."""
    text, start, end = _without_dates(what, text)
    name, equals, value = text.rpartition("=")
    if what == OUTAGE and not (value.endswith("%") or (equals and _VALUE.fullmatch(value))):
        if not text:
            raise refuse(option_of(what), "", "nothing is named", _FIXES[what])
        name, value = text, "100%"
    return Term(what, name or None, value, start, end)


def _named(what: str, name: Key, given: Any) -> Term:
    text, start, end = _without_dates(what, _value_text(what, given))
    return Term(what, name, text or ("100%" if what == OUTAGE else ""), start, end)


def _value_text(what: str, given: Any) -> str:
    given = arguments.scalar(given)
    if isinstance(given, str):
        return given
    if what == OUTAGE and given is True:
        return "100%"
    # A number is the new value itself, so its sign must not be taken for that of a change.
    if (number := arguments.number(given, what, _FIXES[what])) < 0:
        raise arguments.wrong(what, given, f"Give a change as a string, such as '{number:g}'")
    return repr(number)


def _row(what: str, row: Mapping[Any, Any]) -> Term:
    if unknown := [key for key in row if key not in _COLUMNS]:
        fix = f"Use the columns {', '.join(_COLUMNS)}"
        raise refuse(what, "", f"there is no column '{unknown[0]}'", fix)
    name, value = row.get("name"), row.get("value")
    if value is None and (what != OUTAGE or name is None):
        raise refuse(what, "", "a row has no value", _FIXES[what])
    start, end = (row.get(key) for key in ("start_date", "end_date"))
    return Term(
        what,
        arguments.optional(arguments.key, name, what),
        "100%" if value is None else _value_text(what, value),
        None if start is None else _span_of(what, start)[0],
        None if end is None else _span_of(what, end)[1],
    )


def _without_dates(what: str, text: str) -> tuple[str, np.datetime64 | None, np.datetime64 | None]:
    rest, at, dates = text.rpartition("@")
    if not at or not _DATES.fullmatch(dates):
        return text.strip(), None, None
    first, dots, last = (part.strip() for part in dates.partition(".."))
    if not dots:
        start, end = _span_of(what, first)
        return rest.strip(), start, max(end, start + np.timedelta64(1, "D"))
    return (
        rest.strip(),
        _span_of(what, first)[0] if first else None,
        _span_of(what, last)[1] if last else None,
    )


def _span_of(what: str, given: Any) -> tuple[np.datetime64, np.datetime64]:
    """Return the date that it stands for as a start, and as an end. A month or year is taken whole."""
    if arguments.is_pandas(given, "Period"):
        return np.datetime64(given.start_time.date()), np.datetime64(arguments.day(given, what))
    if not isinstance(given, str):
        return (np.datetime64(arguments.day(given, what)),) * 2
    try:
        found = np.datetime64(given) if _DATE.fullmatch(given) else None
    except ValueError:
        found = None
    if found is None:
        fix = "Write dates as in @2031-03-01..2031-06-01, or whole months as in @2031-03..2031-05"
        raise refuse(option_of(what), "", f"'{given}' is no date", fix)
    is_day = found.dtype == np.dtype("datetime64[D]")
    return found.astype("datetime64[D]"), (found if is_day else found + 1).astype("datetime64[D]")
