"""Numbers as a reader takes them in."""

from __future__ import annotations

import math
from collections.abc import Sequence

_SCALES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def number(value: float) -> str:
    """Return about four significant digits, and never an exponent."""
    if not math.isfinite(value):
        return "n/a"
    if abs(value) < 5e-3:
        return "0"
    return f"{value:,.{0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2}f}"


def amount(value: float) -> str:
    for scale, word in _SCALES:
        if scale <= abs(value) < math.inf:
            return f"{number(value / scale)} {word}"
    return significant(value)


def significant(value: float) -> str:
    """As `number`, but a value that is small in its unit keeps its digits."""
    return f"{value:.4g}" if 0 < abs(value) < 1 else number(value)


def percent(share: float) -> str:
    if 0 < abs(share) < 1e-4:
        return "under 0.01 %"
    if share == 0:
        return "0 %"  # and never "-0 %"
    digits = 0 if share == 1 else 2 if abs(share) < 0.01 else 1
    return f"{100 * share:z.{digits}f} %"


def counted(count: int, noun: str) -> str:
    if count != 1 and noun.endswith("ry"):
        return f"{count:,} {noun.removesuffix('y')}ies"
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def listed_names(names: Sequence[str], most: int = 4) -> str:
    """Return "A, B and C", or the first few and the number of the others."""
    words = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def finite(value: float) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None
