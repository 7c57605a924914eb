"""The headings that agencies give the columns of a record, in the spelling of `cells.plain`."""

from __future__ import annotations

import re
from collections.abc import Collection

from forebay.files.gauges.owners import Owners
from forebay.files.gauges.units import split_heading
from forebay.files.spreadsheets.cells import plain
from forebay.files.spreadsheets.sheets import Sheet

DATE = ("date", "start_date", "data", "datum", "fecha", "period", "periodo", "mes/ano")
OTHER_DATE = (
    *("datetime", "date_time", "date/time", "timestamp", "yyyy_mm_dd", "yyyy_mm", "year_month"),
    *("datahora", "data_hora", "din_instante", "tidspunkt", "dato", "dates", "date_obs"),
    *("week_starting", "week_beginning", "week_start", "time"),
)
WEEK_ENDING = ("week_ending", "week_end", "week_ended")
CLOCK = ("time", "hora", "hour", "hh:mm", "uhrzeit", "heure")
YEAR = ("year", "ano", "jahr", "annee", "anno", "year_nu", "yr", "yyyy", "ar", "iso_year")
US_WATER_YEAR = ("water_year", "wateryear", "wy", "water_yr", "wyear")
WATER_YEAR = (
    *US_WATER_YEAR,
    *("hydrological_year", "hydrologic_year", "hydro_year", "hyd_year", "ano_hidrologico"),
    *("annee_hydrologique", "hydrologisches_jahr", "abflussjahr", "anno_idrologico"),
)
MONTH = ("month", "mes", "monat", "mois", "mese", "month_nu", "maned", "mm")
WEEK = ("week", "semana", "woche", "semaine", "settimana", "uke", "wk", "week_no", "iso_week")
DAY = ("day", "dia", "tag", "jour", "giorno", "dag", "day_nu", "dd", "doy", "day_of_year")
THIRD = ("dekad", "decade", "decadia", "decendio", "decena", "ten_day")
HALF = ("half", "half_month", "quinzena", "quincena")
TIME = (*DATE, *OTHER_DATE, *WEEK_ENDING, *YEAR, *WATER_YEAR, *MONTH, *WEEK, *DAY, *THIRD, *HALF)
SITE = (
    *("site_no", "site", "site_id", "station", "station_number", "station_no", "station_id"),
    *("station_name", "gauge", "gauge_id", "gage", "monitoring_location_id", "id", "grdc_no"),
    *("estacaocodigo", "estacao", "estacion", "posto", "cod_posto", "usina", "cod_usina"),
    *("nom_reservatorio", "id_reservatorio", "reservoir", "plant", "hydro", "name"),
    *("bus", "region", "nom_subsistema", "id_subsistema"),
)
PARAMETER = ("param", "parameter", "parameter_cd", "parameter_code", "variable")
UNIT = ("unit", "units", "unit_of_measure", "unidade", "unidad", "einheit", "enhet")
CONSISTENCY = ("nivelconsistencia",)
LABELS = (*SITE, *PARAMETER, *UNIT, *CONSISTENCY)
_QUALIFIER = re.compile(
    r"(.*_)?(cd|codes?|flags?|sym|symbol|quality|qual|qualifiers?|grade|approval|remarks?)"
    r"|.*status|interpolation_type|korrigert|kontrollert|ts_id|type"
)
# A series of the US Geological Survey: its number, the parameter, and the statistic.
USGS_SERIES = re.compile(
    r"(?:x_|\d+_)?(?P<parameter>(?!0000)\d{5})(?:_(?P<statistic>\d{5}|mean|maximum|minimum))?"
)
USGS_UNITS = {"00060": "cfs", "00061": "cfs", "72137": "cfs", "30208": "m3/s"}
USGS_MEAN = ("00003", "mean")


def key(heading: str) -> str:
    """Return a heading for comparison, without a comment's mark or a note such as '(UTC)'."""
    return re.sub(r"^#+_?|_?\((utc|local|gmt|[ymd_/.]+|1_\d+)\)$", "", plain(heading[:200]))


def is_qualifier(heading: str) -> bool:
    return bool(_QUALIFIER.fullmatch(key(heading)))


def find_all(sheet: Sheet, names: Collection[str], owners: Owners) -> list[int]:
    """Return the columns with one of these headings. A plant may be called 'Day' or 'Station'."""
    return [
        column
        for column, heading in enumerate(sheet.headings)
        if key(heading) in names and (key(heading) in DATE or not owners.named(heading))
    ]


def headed(sheet: Sheet, name: str, columns: Collection[int]) -> list[int]:
    """Return those of these columns that have this heading, or else this and a unit."""
    key, texts = plain(name), {column: sheet.headings[column] for column in columns}
    whole = [column for column, text in texts.items() if plain(text) == key]
    return whole or [c for c, text in texts.items() if plain(split_heading(text)[0]) == key]


def find(sheet: Sheet, names: Collection[str], owners: Owners) -> int | None:
    return next(iter(find_all(sheet, names, owners)), None)
