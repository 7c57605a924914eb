"""The one rule for missing data: a short gap is bridged, and a long one stays a hole."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.files.findings import Findings
from forebay.files.gauges import codes
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.sheets import setting_fix
from forebay.wording import counted

BRIDGE_DAYS = 7
_SHOWN_GAPS = 4


@dataclass(frozen=True)
class Gaps:
    """Spans without a value inside records, each between two rows of a series."""

    entity_id: Array
    start: Array
    end: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, series: Readings) -> Gaps:
        """Find the gaps of a series that is sorted by entity and date."""
        is_gap = (np.diff(series.entity_id) == 0) & (series.start[1:] > series.end[:-1])
        before = np.flatnonzero(is_gap)
        after = before + 1
        return cls(series.entity_id[before], series.end[before], series.start[after], before, after)

    def where(self, keep: Array) -> Gaps:
        return Gaps(*(column[keep] for column in vars(self).values()))

    def by_entity(self) -> Iterable[tuple[int, str]]:
        """Yield each entity's id, and the count and dates of its missing days in words."""
        for entity_id in np.unique(self.entity_id).tolist():
            own = self.where(self.entity_id == entity_id)
            spans = [
                span_text(first, last)
                for first, last in zip(own.start[:_SHOWN_GAPS], own.end, strict=False)
            ]
            if (more := len(own.start) - len(spans)) > 0:
                spans.append(f"and {counted(more, 'more gap')}")
            days = counted(int((own.end - own.start).sum()), "day")
            yield int(entity_id), f"no data for {days} ({', '.join(spans)})"


def span_text(start: float, end: float) -> str:
    first, last = np.datetime64(int(start), "D"), np.datetime64(int(end) - 1, "D")
    return str(first) if first == last else f"{first} to {last}"


def bridge_days(spelling: Spelling | None) -> int:
    return BRIDGE_DAYS if spelling is None or spelling.bridge_days is None else spelling.bridge_days


def named_codes(spelling: Spelling | None) -> list[float] | None:
    """Return the numbers that the settings name as codes, or None if they are to be guessed."""
    if spelling is None or spelling.no_data is None:
        return None
    return [code for code in spelling.no_data if not isinstance(code, str)]


def without_codes(
    values: Array,
    row_numbers: Array,
    file: str,
    owner: str,
    spelling: Spelling | None,
    findings: Findings,
) -> Array:
    """Return one series as it was written, with NaN for each no-data code."""
    named, guessed = named_codes(spelling), codes.guess_codes(values)
    is_code = codes.matches(values, guessed if named is None else named)
    if is_code.any():
        problem = (
            f"{_listed(np.unique(values[is_code]))} is read as no data in"
            f" {counted(int(is_code.sum()), 'row')}, from row {row_numbers[is_code].min()}"
        )
        fix = "If it is a true value, set no_data = [] under [tables] in forebay.toml"
        findings.notice(file, owner, problem, fix if spelling and named is None else "")
    if not (spelling and spelling.no_data == []):
        kept = values[~is_code]
        doubtful = {code for code in guessed if code in kept}
        if (repeated := codes.repeated_negative(kept)) is not None:
            doubtful.add(repeated)
        if doubtful:
            problem = (
                f"{_listed(sorted(doubtful))} is read as a value, but looks like a no-data code"
            )
            setting = "no_data to a list of all the codes"
            findings.notice(file, owner, problem, setting_fix(spelling, setting, "Empty its cells"))
    return np.where(is_code, np.nan, values)


def _listed(values: Sequence[float] | Array) -> str:
    return " or ".join(f"{value:.7g}" for value in values[:_SHOWN_GAPS])


def bridged(
    series: Readings, file: str, owners: Owners, spelling: Spelling | None, findings: Findings
) -> Readings:
    """Drop the rows without a value, and add a row for each day of a short gap."""
    if (is_missing := np.isnan(series.value)).any():
        series = series.where(~is_missing)
    series = series.in_order()
    gaps = Gaps.of(series)
    gaps = gaps.where(gaps.end - gaps.start <= bridge_days(spelling))
    if not len(gaps.start):
        return series
    for entity_id, missing in gaps.by_entity():
        problem = f"{missing}; a straight line bridges each gap of up to {counted(bridge_days(spelling), 'day')}"
        findings.notice(file, owners.name_of(entity_id), problem)
    lengths = (gaps.end - gaps.start).astype(int)
    gap = np.repeat(np.arange(len(lengths)), lengths)
    day = gaps.start[gap] + np.arange(len(gap)) - (np.cumsum(lengths) - lengths)[gap]
    before, after = series.where(gaps.before[gap]), series.where(gaps.after[gap])
    # A row's mean is taken to hold at its middle.
    since, until = ((row.start + row.end) / 2 for row in (before, after))
    value = before.value + (after.value - before.value) * (day + 0.5 - since) / (until - since)
    return joined([series, Readings(before.entity_id, day, day + 1, value, before.row_numbers)])


def joined(parts: Sequence[Readings]) -> Readings:
    nothing = Readings(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, int))
    columns = zip(*(vars(part).values() for part in (nothing, *parts)), strict=True)
    return Readings(*map(np.concatenate, columns))
