"""The files that `[prices]` names."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from forebay import ceilings
from forebay.arrays import Array
from forebay.components.market.settings import PriceSettings
from forebay.errors import InputIssue, refuse, suggest
from forebay.files.access import CaseFiles
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE
from forebay.files.prices.tables import PriceSeries, read_past_prices, read_price_scenarios
from forebay.files.reader import Reader
from forebay.files.spelling import Spelling
from forebay.files.tables import series_file

_SUFFIXES = (".parquet", ".csv", ".xlsx")
_USUAL_STEMS = {"history": "prices", "scenarios": "price_scenarios"}
_WEEK_DAYS = 7


@dataclass(frozen=True)
class PriceData:
    history: PriceSeries | None
    scenarios: PriceSeries | None

    @property
    def files(self) -> list[str]:
        return [own.file for own in (self.history, self.scenarios) if own]

    @property
    def is_hourly(self) -> bool:
        return any(own.per_mwh.shape[2] > 1 for own in (self.history, self.scenarios) if own)

    @property
    def range_per_mwh(self) -> tuple[float, float]:
        """The lowest and highest that a block of a week or more is likely to reach."""
        means = [_weekly_means(own.per_mwh) for own in (self.history, self.scenarios) if own]
        return min(float(own.min()) for own in means), max(float(own.max()) for own in means)


def _weekly_means(per_mwh: Array) -> Array:
    """Return the mean of each hour of the day in each week, wherever there is one."""
    weeks = np.arange(0, per_mwh.shape[1], _WEEK_DAYS)
    total = np.add.reduceat(np.nan_to_num(per_mwh), weeks, axis=1)
    count = np.add.reduceat(np.where(np.isnan(per_mwh), 0, 1), weeks, axis=1)
    return np.asarray(total[count > 0] / count[count > 0])


def read_price_data(reader: Reader, settings: PriceSettings) -> PriceData:
    named = {"history": settings.history, "scenarios": settings.scenarios}
    found: dict[str, PriceSeries | None] = dict.fromkeys(named)
    for key, name in named.items():
        if name is not None and name not in reader.files:
            tables = [own for own in reader.files.names() if own.endswith(_SUFFIXES)]
            problem = f"the case's folder has no file '{name}'"
            raise refuse(OWN_FILE, f"prices.{key}", problem, suggest(name, tables))
        if file := name or (None if any(named.values()) else _usual_file(reader.files, key)):
            most_bytes = ceilings.FILE_BYTES if file.endswith(".parquet") else ceilings.SHEET_BYTES
            data, spelling = reader.files.read(file, most_bytes), reader.spelling.model_dump_json()
            found[key], notices = _parsed(key, file, data, settings.column, spelling)
            reader.findings.notices += notices
    if not any(found.values()):
        fix = "Add prices.csv or price_scenarios.csv, or name your file as history or scenarios"
        raise refuse(OWN_FILE, "prices", "the case has no table of prices", fix)
    for key, needed in (("column", "history"), ("probabilities", "scenarios")):
        if getattr(settings, key) is not None and found[needed] is None:
            problem = f"it applies to a table of {needed}, and the case has none"
            raise refuse(OWN_FILE, f"prices.{key}", problem, "Remove it")
    return PriceData(**found)


def _usual_file(files: CaseFiles, key: str) -> str | None:
    stem = _USUAL_STEMS[key]
    return series_file(files, stem, _SUFFIXES) or series_file(files, f"scenarios/{stem}", _SUFFIXES)


@lru_cache(maxsize=2)
def _parsed(
    key: str, file: str, data: bytes, column: str | None, spelling_json: str
) -> tuple[PriceSeries, list[InputIssue]]:
    """A short case is read up to four times, and years of hourly prices take seconds."""
    findings, spelling = Findings(), Spelling.model_validate_json(spelling_json)
    if key == "history":
        return read_past_prices(file, data, column, spelling, findings), findings.notices
    return read_price_scenarios(file, data, spelling, findings), findings.notices
