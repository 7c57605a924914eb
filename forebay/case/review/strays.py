"""Files of a case that nothing would read: in the wrong folder, misspelt, or of an older format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import PurePosixPath

from forebay.components import registry
from forebay.errors import suggest
from forebay.files.access import FOLDERS, CaseFiles
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE

_OLDER_DOCUMENTS = ("initial_conditions.json", "post_study_stages.json")
_DOCUMENTS = (
    OWN_FILE,
    "config.json",
    "stages.json",
    "penalties.json",
    "boundary_conditions.json",
    *_OLDER_DOCUMENTS,
)
_TABLE_SUFFIXES = (".parquet", ".csv", ".xlsx")
_DATA_SUFFIXES = (".json", *_TABLE_SUFFIXES)
_GAUGE_SUFFIXES = (".tsv", ".rdb")  # not .txt, in which notes are kept
_SHORT_TABLES = ("inflows", "load", "hydros", "river_nodes", "thermals", "buses", "lines")
# Folders of data often hold files of these names, and cases that had such a folder still read.
_LATER_SHORT_TABLES = ("blocks", "sources", "pumps", "batteries", "outages")
# In a folder of their own these may well be another study's, or a run's exports.
_MAY_BE_FOREIGN = (
    "forebay",
    "inflow_seasonal_stats",
    "inflow_ar_coefficients",
    "inflow_annual_component",
    "noise_openings",
    "correlation",
    "fpha_hyperplanes",
    *_LATER_SHORT_TABLES,
)
_PEER_OUTPUT = "output"
_WITHDRAWN = {
    "constraints/exchange_factors.json": "Give each block's limits in constraints/line_bounds",
    "system/scalar_parameters.json": "Move it to constraints/generic_parameters.json",
}


def check_full_folders(files: CaseFiles, findings: Findings) -> None:
    documents = [name for name in (*_DOCUMENTS, *registry.documents()) if name not in files]
    if "boundary_conditions.json" in files:
        documents = [name for name in documents if name not in _OLDER_DOCUMENTS]
    _check_folders(files, [*documents, *_absent_tables(files, registry.layouts())], findings)
    for name, fix in _WITHDRAWN.items():
        if name in files:
            findings.error(name, "", "this file is of an older case format, and is not read", fix)


def check_short_folders(files: CaseFiles, given: Collection[str], findings: Findings) -> None:
    """`given` are the tables that `forebay.toml` stands in for."""
    wanted = [stem for stem in (*_SHORT_TABLES, *_LATER_SHORT_TABLES) if stem not in given]
    _check_folders(files, _absent_tables(files, wanted), findings)


def _absent_tables(files: CaseFiles, stems: Iterable[str]) -> list[str]:
    """Return each name that a table could have, of those that the case lacks."""
    present = {name.rpartition(".")[0] for name in files.names()}
    suffixes = (*_TABLE_SUFFIXES, *_GAUGE_SUFFIXES)
    return [stem + suffix for stem in stems if stem not in present for suffix in suffixes]


def _check_folders(files: CaseFiles, absent: list[str], findings: Findings) -> None:
    """Report each known file that is absent from its folder, and lies in another."""
    homes = {PurePosixPath(name).name: name for name in absent}
    paths = {name: PurePosixPath(name.lower()) for name in [*files.names(), *files.elsewhere]}
    doubtful = {
        name: path.parent
        for name, path in paths.items()
        if path.stem in _MAY_BE_FOREIGN and not _resembles_case_folder(path.parent.name)
    }
    # Several of them in one folder are an exported inflow model.
    exports = {folder for folder, count in Counter(doubtful.values()).items() if count > 1}
    for name, path in paths.items():
        if path.name not in homes or path.parts[0] == _PEER_OUTPUT or doubtful.get(name) in exports:
            continue
        folder = homes[path.name].rpartition("/")[0]
        where = f"{folder}/" if folder else "the top folder of the case"
        problem = f"it belongs in {where}, and is not read where it is"
        fix = f"Move it to {homes[path.name]}, or rename it to leave it out"
        if name in doubtful:
            findings.notice(name, "", problem, fix)
        else:
            findings.error(name, "", problem, fix)


def _resembles_case_folder(name: str) -> bool:
    return bool(get_close_matches(name, FOLDERS, cutoff=0.75))


def report_unread(files: CaseFiles, findings: Findings) -> None:
    """A data file that nothing read may be a misspelt one, whose content would be lost."""
    known = [
        *_DOCUMENTS,
        *registry.documents(),
        *(f"{stem}.parquet" for stem in registry.layouts()),
    ]
    absent = [name for name in known if name not in files]
    homes = {PurePosixPath(name).stem: name.rpartition("/")[0] for name in known}
    for name in files.unread():
        path = PurePosixPath(name)
        if path.suffix not in _DATA_SUFFIXES or path.name.startswith(("~$", ".")):
            continue
        if (folder := homes.get(path.stem)) and folder != path.parent.name:
            findings.notice(name, "", f"it is not read: only the one in {folder}/ is")
        elif not path.parent.name and path.stem in _LATER_SHORT_TABLES:
            fix = f'Write outages = "{name}"' if path.stem == "outages" else "List its entries"
            problem = "beside a full case it is not read by itself"
            findings.notice(name, "", problem, f"{fix} in {OWN_FILE}")
        elif path.parent.name:
            problem = "it is no file of the case format, and is not read"
            findings.notice(name, "", problem, suggest(name, absent, otherwise=""))


def report_unread_short(files: CaseFiles, findings: Findings) -> None:
    tables = f"{', '.join((*_SHORT_TABLES, *_LATER_SHORT_TABLES))}, and those that a key names"
    for name in files.unread():
        if name.endswith((*_DATA_SUFFIXES, *_GAUGE_SUFFIXES)) and not name.startswith(("~$", ".")):
            findings.notice(name, "", f"it is not read: the short form's tables are {tables}")


def inner_case(files: CaseFiles) -> str | None:
    """Return a file below this folder that would make it a case, if it were at the top."""
    names = [*files.names(), *files.elsewhere]
    return next((n for n in names if n.lower().endswith(("/config.json", f"/{OWN_FILE}"))), None)
