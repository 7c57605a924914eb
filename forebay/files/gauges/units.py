"""Units of flow and of load as tables spell them, and their conversion to m3/s and MW."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Array

_DAY_S = 86_400.0
_CUBIC_FOOT_M3 = 0.3048**3
_ACRE_FOOT_M3 = 43_560 * _CUBIC_FOOT_M3
_TIMES = {
    "second": "s|secs?|seconds?|seg|segundos?|sek",
    "minute": "min|minutes?",
    "hour": "h|hr|hours?|hora",
    "day": "d|days?|dia|jour|j|tag",
    "week": "wk|weeks?|semana|uke",
    "month": "mo|mon|mth|months?|mes|mois|monat",
    "year": "a|y|yr|years?|ano|an|jahr",
    "period": "period|periodo|step",
}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY_S, "year": 365.25 * _DAY_S}
_MULTIPLES = {
    "": 1.0,
    "x?1,?000|10e?3|1e3|thousands?(of)?": 1e3,
    "10e?6|1e6|mill?io(ns?)?(of)?|mill|milhoesde|millonesde": 1e6,
    "10e?9|1e9|billions?(of)?": 1e9,
}
# Units that no table of flows or loads can be converted from, or that have two sizes.
_FOREIGN = re.compile(
    r"(mm|cm|inch(es)?|gal(lons?)?|mgal|%|percent|pct|pu)((/|per).+)?|gp[mdh]|mgd|m|ft|feet|masl"
    r"|.+/km2|cfsm|tcm|tmc|[kmg]va"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
WORD = re.compile(r"[^\s_,;:=()\[\]{}\"']+")
# A word also begins within 'flowCfs', 'Qcfs' and 'Dam/cfs'.
_WORD_START = re.compile(r"(?<![^\s_,;:=/-])\w|(?<=[a-z]{2})[A-Z]|(?<=[Qq])(?=k?cfs|cms|m3)")
_PLAIN_WORDS = re.compile(r"^(in|em|en) |\b(mean|average|avg|daily|monthly)\b", re.IGNORECASE)
LONGEST_WORDS = 6


@dataclass(frozen=True)
class Measure:
    """An amount, in m3 or in MW seconds, over a time."""

    amount: float
    per: str
    name: str = field(compare=False)

    def is_like(self, other: Measure) -> bool:
        if self.per in _SECONDS and other.per in _SECONDS:
            rates = (unit.amount / _SECONDS[unit.per] for unit in (self, other))
            return math.isclose(*rates)
        same_time = self.per == other.per or "period" in (self.per, other.per)
        return same_time and math.isclose(self.amount, other.amount)

    @property
    def is_base(self) -> bool:
        return self.per in _SECONDS and self.amount == _SECONDS[self.per]

    def factors(self, start: Array, days: Array) -> Array:
        """Return the m3/s or MW in one unit, for rows of these first days and lengths."""
        if self.per in _SECONDS:
            return np.full(len(days), self.amount / _SECONDS[self.per])
        if self.per == "week":
            # The last of a year's 52 weeks is longer, and holds the water of all its days.
            days = np.where((days >= 7) & (days <= 9), days, 7)
        elif self.per == "month":
            month = start.astype(int).astype("datetime64[D]").astype("datetime64[M]")
            days = ((month + 1).astype("datetime64[D]") - month).astype(float)
        return np.asarray(self.amount / (days * _DAY_S))


@dataclass(frozen=True)
class Quantity:
    """What a series measures. The keys of `amounts` and `rates` are patterns."""

    key: str  # as its settings begin
    base: str
    examples: str
    amounts: Mapping[str, float]
    rates: Mapping[str, tuple[float, str]]
    usual_headings: tuple[str, ...]  # of the one column for a case's only plant or bus
    other_headings: tuple[str, ...]

    @property
    def headings(self) -> tuple[str, ...]:
        return (*self.usual_headings, *self.other_headings)

    def unit(self, text: str) -> Measure | None:
        """Return the unit that the whole of a text spells."""
        word, name = _squeezed(text[:80]), text.strip(" -()[]{}")
        for pattern, (amount, per) in self.rates.items():
            found = re.fullmatch(rf"(.*?)(?:{pattern})", word)
            if found and (multiple := _multiple(found[1])):
                return Measure(amount * multiple, per, name)
        for pattern, amount in self.amounts.items():
            found = re.fullmatch(rf"(.*?)(?:{pattern})(?P<time>.*)", word)
            if found and (multiple := _multiple(found[1])):
                time = _time(found["time"], glued=word.startswith(("m3", "ft3")))
                if time:
                    return Measure(amount * multiple, time, name)
        return None


def _multiple(text: str) -> float | None:
    return next((size for lead, size in _MULTIPLES.items() if re.fullmatch(lead, text)), None)


def _squeezed(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("\ufffd", "?").casefold())
    kept = "".join(c for c in letters if unicodedata.category(c) != "Mn")
    return re.sub(r"[\s_.^*·\u00d7()\[\]{}\u2212-]", "", kept)


def _time(text: str, glued: bool) -> str | None:
    """Read '/s', 'per day', or 's1' for s to the power -1. Only 'm3s' and its kin need no sign."""
    if not text:
        return "period"
    for per, names in _TIMES.items():
        patterns = [f"(/|per|por|par|pro)({names})", f"({names})1", f"a?{per}"]
        if glued or per == "second":
            patterns.append(f"p?({names})")
        if re.fullmatch("|".join(patterns), text):
            return per
    return None


FLOW = Quantity(
    key="inflow",
    base="m3/s",
    examples="m3/s, cfs, l/s, Ml/day, hm3 or acre-feet",
    amounts={
        r"m3|cubicmet(er|re)s?|metroscubicos|cum": 1.0,
        r"l(it(er|re|ro)s?)?": 1e-3,
        r"dam3|ml|megalit(er|re)s?": 1e3,
        r"hm3|mm3|mcm|gl|gigalit(er|re)s?|cubichectomet(er|re)s?": 1e6,
        r"km3|bcm": 1e9,
        r"ft3|cuft|cubicf(ee|oo)t": _CUBIC_FOOT_M3,
        r"af|ac(re)?f(ee|oo)?t": _ACRE_FOOT_M3,
        r"[tk]af|kac(re)?ft": 1e3 * _ACRE_FOOT_M3,
        r"maf": 1e6 * _ACRE_FOOT_M3,
        r"cfsdays?|cfsd|sfd": _CUBIC_FOOT_M3 * _DAY_S,
        r"cumecdays?": _DAY_S,
    },
    rates={
        # A wrong code page leaves a question mark, or other letters, for the cube.
        r"cumecs?|cms|m\?+/?s|ma3/s": (1.0, "second"),
        r"cfs|cusecs?": (_CUBIC_FOOT_M3, "second"),
        r"kcfs": (1e3 * _CUBIC_FOOT_M3, "second"),
        r"lps": (1e-3, "second"),
        r"mld": (1e3, "day"),
    },
    usual_headings=("inflow", "flow", "value", "vazao", "afluencia", "caudal", "debit", "zufluss"),
    other_headings=(
        *("inflows", "flows", "discharge", "streamflow", "q", "mean_va", "valor", "vazoes"),
        *("abfluss", "durchfluss", "portata", "vannføring", "tilsig", "value/valeur"),
    ),
)
LOAD = Quantity(
    key="load",
    base="MW",
    examples="MW, kW, GW, MWh or GWh",
    amounts={
        r"kwh|kilowatthours?": 3.6,
        r"mwh|megawatthours?": 3.6e3,
        r"gwh|gigawatthours?": 3.6e6,
        r"twh|terawatthours?": 3.6e9,
    },
    rates={
        r"kw|kilowatts?": (1e-3, "second"),
        r"mw(med(ios?)?|avg)?|amw|megawatts?": (1.0, "second"),
        r"gw(med(ios?)?|avg)?|gigawatts?": (1e3, "second"),
    },
    usual_headings=("load", "carga", "demand", "demanda"),
    other_headings=("value", "consumption", "consumo", "energy"),
)


def is_any_unit(text: str) -> bool:
    """Tell whether text is a unit of anything, whether or not it can be converted."""
    return bool(_FOREIGN.fullmatch(_squeezed(text)) or FLOW.unit(text) or LOAD.unit(text))


def split_heading(heading: str) -> tuple[str, str]:
    """Return a heading's name, and what stands where a unit would: in brackets, or at the end."""
    heading = heading[:200]
    if brackets := list(_BRACKETS.finditer(heading)):
        inside = {found: _PLAIN_WORDS.sub("", found[1]).strip(" ,;") for found in brackets}
        units = [found for found in brackets if is_any_unit(inside[found])]
        found = (units or brackets)[-1]
        name = (heading[: found.start()] + heading[found.end() :]).strip(" _,")
        if units or not split_heading(name)[1]:
            return name, inside[found]
        return split_heading(name)
    for word in list(_WORD_START.finditer(heading))[-LONGEST_WORDS:]:
        name, tail = heading[: word.start()], heading[word.start() :]
        # A lone L at the end is more often 'left' than litres.
        if is_any_unit(tail) and tail.lower() != "l":
            return re.sub(r"([\s_,]+(in|em|en))?[\s_,:/-]*$", "", name), tail
    return heading, ""


def mentions_unit(text: str) -> bool:
    """Tell whether any word of a heading is a unit, or is a ratio as units are."""
    return any("/" in word or is_any_unit(word) for word in WORD.findall(text[:200]))
