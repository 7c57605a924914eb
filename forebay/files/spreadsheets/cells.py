"""Numbers and dates as spreadsheets spell them. What a file leaves open is asked, not guessed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

Cell = str | float | date | None

_MONTHS = (
    "january janeiro enero janvier januar janner gennaio",
    "february fevereiro febrero fevrier februar febbraio",
    "march marco marzo mars marz mrz",
    "april abril avril aprile",
    "may maio mayo mai maggio",
    "june junho junio juin juni giugno",
    "july julho julio juillet juli luglio",
    "august agosto aout",
    "september setembro septiembre septembre settembre",
    "october outubro octubre octobre oktober ottobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre decembre dezember dicembre",
)
_MIDNIGHT = re.compile(r"[t ]\s*(0?0:00(:00(\.0+)?)?|12:00(:00)? ?am) ?(z|utc|[+-]\d\d:?\d\d)?$")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+|\d*)([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def plain(text: str) -> str:
    """Return text for comparison: lower case, without accents, words joined by underscores."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    kept = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return "_".join(kept.replace("-", " ").replace("_", " ").split())


def shown(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else str(cell)


def number(text: str, mark: str) -> float | None:
    """Return the value of text whose decimal mark is this one, if it is a finite number."""
    if not text.isascii():
        text = " ".join(text.replace("\u2212", "-").split())
    if len(text) > 400 or not _NUMBER[mark].fullmatch(text):
        return None
    for group in (" ", "'", "\u2019", "," if mark == "." else "."):
        text = text.replace(group, "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def month_number(text: str) -> int | None:
    """Return the month that a name or its abbreviation stands for, in six languages."""
    word = plain(text).rstrip(".")
    found = [
        month
        for month, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def day(text: str, order: str, years_from: int | None) -> date | None:
    """Return the date that text spells, with day and month in this order; a month is its first day."""
    text = _MIDNIGHT.sub("", text[:80].casefold())
    if ":" in text:
        return None
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, packed.groups()))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b|\b(de|of)\b", " ", text)
    parts = re.findall(r"\d+|[^\W\d]+", text)
    digits = [part for part in parts if part.isdecimal()]
    months = [month_number(part) for part in parts if not part.isdecimal()]
    if not 2 <= len(parts) <= 3 or len(months) > 1 or None in months:
        return None
    year_first = len(digits[0]) == 4
    written = digits.pop(0 if year_first else -1)
    year = int(written)
    if len(written) == 2 and years_from is not None:
        year = years_from + (year - years_from) % 100
    elif len(written) != 4:
        return None
    rest = [*filter(None, months), *map(int, digits)]
    if len(rest) == 2 and not months and not year_first and order == "day_first":
        rest.reverse()
    with suppress(ValueError, OverflowError):
        return date(year, rest[0], rest[1] if len(rest) == 2 else 1)
    return None


def are_month_starts(days: Iterable[date | None]) -> bool:
    """Tell whether dates are the first days of more than twelve months.

    With day and month swapped they would be the first days of several Januaries, which is no record.
    """
    distinct = set(days)
    return len(distinct) > 12 and all(found and found.day == 1 for found in distinct)
