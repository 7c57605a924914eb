"""The codes by which agencies write 'no data', told apart from true flows."""

from __future__ import annotations

import re

import numpy as np

from forebay.arrays import Array

# The three-letter words are those of the US Geological Survey: ice, equipment, seasonal and so on.
_WORDS = re.compile(
    r"[-\u2010-\u2015\u2212_.*?/ ]+|#?n[./]?[adv]\.?|<na>|nan|null|none|nil|s[./]?[di]\.?|m|x"
    r"|missing|no ?data|gap|falha|sem dados?|sin datos?|lacune|l[uü]cke"
    r"|ice|eqp|ssn|dis|bkw|rat|mnt|fld|tst|pr"
)
ZERO_WORDS = ("dry", "zfl")
_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01, 0.001, 0.0001)]
_OTHERS = [8888, 88888, 7777, 9998, 32767, 32768, 2**31 - 1]
_SMALL = [-1, -9, -9.9, -9.99, -9.999]
_USUAL = np.array(
    [
        *(-size for size in (*_NINES, *_OTHERS, 888, 777)),
        *(size for size in _NINES if size >= 999),
        *_SMALL,
    ],
    np.float32,
)
_FILL_VALUE = 1e19  # netCDF and GIS programs fill with 1e20, 1e30 and more


def is_no_data_word(text: str) -> bool:
    return bool(_WORDS.fullmatch(text.lower()))


def matches(values: Array, codes: Array | list[float]) -> Array:
    """Compare in single precision, in which a file may have kept -99.9."""
    if not len(codes):
        return np.zeros(len(values), bool)
    with np.errstate(over="ignore"):
        single, ordered = values.astype(np.float32), np.sort(np.asarray(codes, np.float32))
    # For short series this is several times as fast as np.isin.
    return np.asarray(ordered.take(np.searchsorted(ordered, single), mode="clip") == single)


def may_be_code(values: Array) -> Array:
    found = np.abs(values) >= _FILL_VALUE
    far = np.flatnonzero((values < 0) | (values >= 999))
    found[far] |= matches(values[far], _USUAL)
    return np.asarray(found)


def guess_codes(values: Array) -> list[float]:
    """Return the usual codes in one series that its other values do not explain as flows."""
    if not (suspect := may_be_code(values)).any():
        return []
    others = values[~suspect & ~np.isnan(values)]
    candidates, counts = np.unique(values[suspect], return_counts=True)
    return [
        code
        for code, count in zip(candidates.tolist(), counts.tolist(), strict=True)
        if _stands_apart(code, count, others)
    ]


def _stands_apart(code: float, count: int, others: Array) -> bool:
    if abs(code) >= _FILL_VALUE:
        return True
    if -10 < code < 0:
        return count > 1 and _is_clear_of_zero(others)
    if not len(others):
        return code < 0
    # A river comes upon -99 or 999 more easily than upon -999 or 9999.
    is_short = -999 < code < 9999
    reach = (others / code).max()
    if reach < (1 / 3 if is_short else 0.8):
        return True
    near = others[np.abs(others / code - 1) < 0.25]
    most_repeats = np.unique(near, return_counts=True)[1].max(initial=1)
    return bool(count > (10 if is_short else 2) * most_repeats)


def _is_clear_of_zero(others: Array) -> bool:
    """Tell whether rounding is no reason for these flows to repeat one value just below zero."""
    return bool(len(others) and others.min() >= 0 and (others.min() >= 5 or (others % 1).any()))


def repeated_negative(values: Array) -> float | None:
    """Return a series' only negative value if it comes again and again, as a code would."""
    negative = values[values < 0]
    if len(negative) < 3 or negative.min() < negative.max():
        return None
    return float(negative[0]) if _is_clear_of_zero(values[values >= 0]) else None
