"""The unit that the titles and comments above a table give for its values."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from forebay.files.gauges.units import FLOW, LONGEST_WORDS, WORD, Quantity
from forebay.files.spreadsheets.cells import plain

_LABEL = re.compile(
    r"\W*(units?|unidades?|unidad|unit[eé]s?|einheit|enhet)( of measure| name| symbol)?\W*[:=,]"
)
_NO_UNIT = re.compile(r"si|metric|[\d\W]*")
_OF_THE_PLANT = re.compile(r"capaci|turbin|reservoir volume|volume util")
_OTHER_SUBJECT = re.compile(r"storage|armazen|\barea|altitud|elevat|rain|precip")
_INCONVERTIBLE = re.compile(r"(mm|inches)(/\w+)?|gpm|mgd")
# Any other unit of up to three letters may as well be initials, or a word of some language.
_UNMISTAKABLE = ("cfs", "taf", "mcm", "kw", "mw", "gw", "kwh", "mwh", "gwh", "twh")
_IN = ("in", "em", "en", "i")
_AMOUNTS = ("volume", "volumes", "runoff")


def units_in_notes(lines: Iterable[str], quantity: Quantity) -> list[str]:
    """Return the units that the notes state, whether or not Forebay knows them."""
    found: list[str] = []
    for line in (line[:400] for line in lines):
        lower = line.lower()
        of_values = set(re.split(r"[\W_]+", plain(line))) & {*quantity.headings, "runoff"}
        if label := _LABEL.match(lower):
            stated = line[label.end() :].strip(" ,;\"'.")
            if not _NO_UNIT.fullmatch(stated.lower()):
                found += list(_stated(f"in {stated}", quantity)) or [stated]
        elif not _OF_THE_PLANT.search(lower) and (of_values or not _OTHER_SUBJECT.search(lower)):
            found += _stated(line, quantity)
    return list(dict.fromkeys(found))


def _spelt_units(line: str, quantity: Quantity) -> Iterator[tuple[str, str, str]]:
    """Yield each longest run of words that spells a unit, between what comes before and after."""
    words, reached = list(WORD.finditer(line)), 0
    for index, first in enumerate(words):
        if first.start() < reached or not first[0].strip("-#*"):
            continue
        for last in reversed(words[index : index + LONGEST_WORDS]):
            text = line[first.start() : last.end()].rstrip(".")
            is_depth = quantity is FLOW and _INCONVERTIBLE.fullmatch(text.lower())
            if len(text) > 1 and (is_depth or quantity.unit(text)):
                reached = last.end()
                yield line[: first.start()].rstrip(), text, line[reached:].lstrip()
                break


def _stated(line: str, quantity: Quantity) -> Iterator[str]:
    for before, text, after in _spelt_units(line, quantity):
        earlier, previous = ["", "", *before.lower().split()][-2:]
        if previous == "of" and earlier in ("tens", "hundreds", "tenths"):
            yield f"{earlier} of {text}"
        elif re.fullmatch(r"\d[\d.,]*\d|\d", previous):
            # "40 m3/s" is a figure, but "in 100 cfs" is a unit, and 2020 is a year.
            if earlier in _IN and re.fullmatch(r"10+", previous):
                yield f"{previous} {text}"
            elif re.fullmatch(r"(19|20)\d\d|\d{5,}", previous) and not previous.endswith("00"):
                yield text
        elif previous != "from":
            is_led = previous in (*_IN, *_AMOUNTS, *quantity.headings)
            in_brackets = before.endswith(("(", "[")) and after.startswith((")", "]"))
            is_alone = not (before.strip("# ") or after.strip(", "))
            is_short = text.isalpha() and len(text) <= 3 and text.lower() not in _UNMISTAKABLE
            if is_led or in_brackets or is_alone or not is_short:
                yield text
