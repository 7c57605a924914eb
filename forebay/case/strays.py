"""Files of a case that nothing would read: in the wrong folder, misspelt, or of an older format."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import PurePosixPath

from forebay.case.files import FOLDERS, CaseFiles
from forebay.case.findings import Findings
from forebay.case.layouts import LAYOUTS
from forebay.case.origins import OWN_FILE
from forebay.errors import suggest

OPTIONAL_DOCUMENTS = (
    "system/non_controllable_sources.json",
    "system/energy_contracts.json",
    "system/pumping_stations.json",
    "system/hydro_production_models.json",
    "scenarios/load_factors.json",
    "scenarios/non_controllable_factors.json",
    "scenarios/correlation.json",
    "constraints/generic_constraints.json",
    "constraints/generic_parameters.json",
)
_DOCUMENTS = (
    OWN_FILE,
    "config.json",
    "stages.json",
    "penalties.json",
    "boundary_conditions.json",
    "initial_conditions.json",
    "post_study_stages.json",
    "system/buses.json",
    "system/lines.json",
    "system/hydros.json",
    "system/thermals.json",
    *OPTIONAL_DOCUMENTS,
)
_TABLE_SUFFIXES = (".parquet", ".csv", ".xlsx")
_DATA_SUFFIXES = (".json", *_TABLE_SUFFIXES)
_GAUGE_SUFFIXES = (".tsv", ".rdb")  # not .txt, in which notes are kept
_SHORT_TABLES = ("inflows", "load", "hydros", "river_nodes", "thermals", "buses", "lines")
# Runs export files of these names, so in a folder of their own they are likely to be results.
_EXPORTED = (
    "inflow_seasonal_stats",
    "inflow_ar_coefficients",
    "inflow_annual_component",
    "load_seasonal_stats",
    "noise_openings",
    "correlation",
    "fpha_hyperplanes",
)
_WITHDRAWN = {
    "constraints/exchange_factors.json": "Give each block's limits in constraints/line_bounds",
    "system/scalar_parameters.json": "Move it to constraints/generic_parameters.json",
}


def _spellings(stem: str) -> list[str]:
    return [stem + suffix for suffix in _TABLE_SUFFIXES]


def check_full_folders(files: CaseFiles, findings: Findings) -> None:
    known = [*([name] for name in _DOCUMENTS), *map(_spellings, LAYOUTS)]
    _check_folders(files, known, findings)
    for name, fix in _WITHDRAWN.items():
        if name in files:
            findings.error(name, "", "this file is of an older case format, and is not read", fix)


def check_short_folders(files: CaseFiles, given: Iterable[str], findings: Findings) -> None:
    """`given` are the tables that `forebay.toml` stands in for."""
    wanted = [stem for stem in _SHORT_TABLES if stem not in given]
    _check_folders(files, map(_spellings, wanted), findings)


def _check_folders(files: CaseFiles, known: Iterable[list[str]], findings: Findings) -> None:
    """Report each known file that is absent from its folder, and lies in another."""
    homes = {
        PurePosixPath(name).name: name
        for spellings in known
        if not any(name in files for name in spellings)
        for name in spellings
    }
    for name in [*files.names(), *files.elsewhere]:
        path = PurePosixPath(name.lower())
        if home := homes.get(path.name):
            if path.stem in _EXPORTED and not _resembles_case_folder(path.parent.name):
                continue
            folder = home.rpartition("/")[0]
            problem = f"it belongs in {f'{folder}/' if folder else 'the top folder of the case'}"
            fix = f"Move it to {home}, or rename it to leave it out"
            findings.error(name, "", f"{problem}, and is not read where it is", fix)


def _resembles_case_folder(name: str) -> bool:
    return bool(get_close_matches(name, FOLDERS, cutoff=0.75))


def report_unread(files: CaseFiles, findings: Findings) -> None:
    """A data file that nothing read may be a misspelt one, whose content would be lost."""
    known = [*_DOCUMENTS, *(f"{stem}.parquet" for stem in LAYOUTS)]
    absent = [name for name in known if name not in files]
    homes = {PurePosixPath(name).stem: name.rpartition("/")[0] for name in known}
    for name in files.unread():
        path = PurePosixPath(name)
        if path.suffix not in _DATA_SUFFIXES or path.name.startswith(("~$", ".")):
            continue
        if (folder := homes.get(path.stem)) and folder != path.parent.name:
            findings.notice(name, "", f"it is not read: only the one in {folder}/ is")
        elif path.parent.name:
            fix = suggest(name, absent, most=0)
            problem = "it is no file of the case format, and is not read"
            findings.notice(name, "", problem, fix if fix.startswith("Did") else "")


def report_unread_short(files: CaseFiles, findings: Findings) -> None:
    tables = f"{', '.join(_SHORT_TABLES[:-1])} and {_SHORT_TABLES[-1]}"
    for name in files.unread():
        if name.endswith((*_DATA_SUFFIXES, *_GAUGE_SUFFIXES)) and not name.startswith(("~$", ".")):
            findings.notice(name, "", f"it is not read: the short form's tables are {tables}")


def inner_case(files: CaseFiles) -> str | None:
    """Return a file below this folder that would make it a case, if it were at the top."""
    names = [*files.names(), *files.elsewhere]
    return next((n for n in names if n.lower().endswith(("/config.json", f"/{OWN_FILE}"))), None)
