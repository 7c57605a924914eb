"""Given inflows for a simulation: years of the record, or the user's own series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.components import registry
from forebay.components.core.case import Case
from forebay.components.hydro.names import plant_label
from forebay.errors import InputIssue, refuse
from forebay.files.access import CaseFiles, File
from forebay.files.findings import Findings, MissingColumns
from forebay.files.gauges.exports import TEXT_SUFFIXES
from forebay.files.gauges.owners import Owners
from forebay.files.spreadsheets.sheets import SUFFIXES
from forebay.files.tables import Table, read_table
from forebay.hydrology.draws import Draws
from forebay.hydrology.history import Windows, spans_in_words
from forebay.hydrology.model import InflowModel
from forebay.results.recorder import step_dates
from forebay.sddp.graph import Detour, Sampler

_BY_DATE, _BY_STAGE = "scenarios/inflow_history", "scenarios/external_inflow_scenarios"


@dataclass(frozen=True)
class GivenInflows:
    names: Array
    inflow_m3s: Array  # by series, step and plant

    def sampler(self, others: Sampler | None) -> Sampler:
        """Give path n the n-th series, and leave loads and availabilities to `others`."""

        def start(rng: np.random.Generator, numbers: Array) -> Detour:
            redraw_others = others(rng, numbers).redraw if others else None

            def redraw(step: int, node: int, paths: Array, in_tree: Array) -> Array:
                rows = redraw_others(step, node, paths, in_tree) if redraw_others else in_tree
                draws, flows_m3s = Draws.unpack(rows.copy()), self.inflow_m3s[numbers[paths], step]
                draws.given[:, : flows_m3s.shape[1]] = flows_m3s
                return draws.pack()

            return Detour(redraw)

        return start


def from_history(
    case: Case, stages: Array, years: Sequence[int] | None, model: InflowModel
) -> GivenInflows:
    """Lay the horizon over each of these years, or over all for which the record is long enough."""
    if not len(case.hydros.id):
        problem = "the case has no hydro plant, and so no record of inflows"
        raise refuse("--history", "", problem, "Remove it")
    if (lacking := np.isnan(case.inflows.history_m3s).all(axis=0)).any():
        problem = f"the case has no record for {plant_label(case, int(lacking.argmax()))}"
        raise refuse("--history", "", problem, "Give your own series with --inflows")
    windows = Windows.of(case, model, None)
    chosen = np.arange(len(windows.years))
    if years is not None:
        wanted = list(dict.fromkeys(years))
        chosen = positions(windows.years, wanted)
        if not wanted or (chosen == NONE).any():
            year = wanted[chosen.argmin()] if wanted else "no year"
            problem = f"the record does not cover the whole horizon from {year}"
            fix = f"Choose years from {spans_in_words(windows.years)}"
            raise refuse("--history", "", problem, fix)
    flows = [windows.inflow_m3s(chosen, stage, step) for step, stage in enumerate(stages.tolist())]
    return GivenInflows(windows.years[chosen].astype(str).astype(object), np.stack(flows, axis=1))


def from_file(case: Case, stages: Array, path: Path, findings: Findings) -> GivenInflows:
    """Read one series by date, or several by stage, in the layouts of a case's own tables."""
    stem, table = _read(case, path, findings)
    plant = positions(case.hydros.id, table.ids("hydro_id"))
    known = f"Use the case's ids, such as {', '.join(map(str, case.hydros.id[:8]))}"
    table.reject(findings, plant == NONE, "hydro_id", "there is no hydro {}", known)
    findings.raise_errors()
    read = _by_date if stem == _BY_DATE else _by_stage
    series = read(case, stages, table, plant, findings)
    findings.raise_errors()
    return series


def _read(case: Case, path: Path, findings: Findings) -> tuple[str, Table]:
    if not path.is_file():
        raise refuse(str(path), "", "there is no such file", "Give a table of inflows")
    if (suffix := path.suffix.lower()) not in (".parquet", *SUFFIXES, *TEXT_SUFFIXES):
        raise refuse(str(path), "", "its format is unknown", "Save it as .csv, .xlsx or .parquet")
    if suffix in TEXT_SUFFIXES:
        suffix = ".csv"
    plants = Owners("hydro", case.hydros.id.tolist(), case.hydros.name.tolist(), "m3s")
    # The layout that the user meant is the first whose columns are all there.
    for stem, owners in ((_BY_STAGE, None), (_BY_DATE, plants)):
        files = CaseFiles("", {stem + suffix: File(path.stat().st_size, path.read_bytes)})
        own = Findings()
        table = read_table(files, stem, registry.layouts()[stem], own, None, owners)
        if not any(isinstance(issue, MissingColumns) for issue in own.errors):
            break
    findings.errors += [_about(path, issue) for issue in own.errors]
    findings.notices += [_about(path, issue) for issue in own.notices]
    findings.raise_errors()
    if not len(table):
        raise refuse(str(path), "", "it has no rows", "Add the inflows")
    return stem, replace(table, file=str(path))


def _about(path: Path, issue: InputIssue) -> InputIssue:
    """Reword an issue for a file that is no part of a case, and may be in any layout."""
    if not isinstance(issue, MissingColumns):
        return replace(issue, file=str(path))
    fix = (
        "Give hydro_id, start_date, end_date and value_m3s, or a date and a column for each"
        " plant; for several series, give stage_id, scenario_id, hydro_id and value_m3s"
    )
    return InputIssue(str(path), "", "its columns fit no layout of inflows", fix)


def _by_stage(
    case: Case, stages: Array, table: Table, plant: Array, findings: Findings
) -> GivenInflows:
    ids, stage = case.stages.id, positions(case.stages.id, table.ids("stage_id"))
    fix = f"Use the case's stages, {ids[0]} to {ids[-1]}"
    table.reject(findings, stage == NONE, "stage_id", "there is no stage {}", fix)
    findings.raise_errors()
    names, scenario = np.unique(table.ids("scenario_id"), return_inverse=True)
    flows = np.full((len(names), len(ids), len(case.hydros.id)), np.nan)
    flows[scenario, stage, plant] = table["value_m3s"]
    findings.errors_where(
        np.isnan(flows).any(axis=1),
        table.file,
        lambda n, h: (
            f"scenario {names[n]}, {plant_label(case, h)}",
            f"there is no inflow for stage {ids[np.isnan(flows[n, :, h]).argmax()]}",
        ),
        "Give every plant and stage; zero must be written out",
    )
    return GivenInflows(names.astype(str).astype(object), flows[:, stages])


def _by_date(
    case: Case, stages: Array, table: Table, plant: Array, findings: Findings
) -> GivenInflows:
    """Average the rows over each step, by the days that they share with it."""
    first, last = table["start_date"], table["end_date"]
    table.reject(findings, last <= first, "end_date", "{} is not after start_date", "Correct it")
    start, end = (d.astype(float) for d in step_dates(case.stages.start, case.stages.end, stages))
    flows = np.zeros((len(stages), len(case.hydros.id)))
    for index in range(flows.shape[1]):
        rows = np.flatnonzero((plant == index) & (first < end[-1]) & (last > start[0]))
        rows = rows[np.argsort(first[rows])]
        # Each row must start where the one before it ends.
        reached, resumed = np.append(start[0], last[rows]), np.append(first[rows], end[-1])
        wrong = reached != resumed
        wrong[[0, -1]] = (reached < resumed)[[0, -1]]
        if wrong.any():
            ends = reached[wrong.argmax()], resumed[wrong.argmax()]
            since, until = (np.datetime64(int(day), "D") for day in sorted(ends))
            problem = "there is no inflow" if ends[0] < ends[1] else "rows overlap"
            fix = "Cover each day of the horizon once; end_date is the day after a period's last"
            place = plant_label(case, index)
            findings.error(table.file, place, f"{problem} from {since} to {until}", fix)
            continue
        days = np.minimum(last[rows], end[:, None]) - np.maximum(first[rows], start[:, None])
        flows[:, index] = days.clip(min=0) @ table["value_m3s"][rows] / (end - start)
    return GivenInflows(np.array([Path(table.file).stem], object), flows[None])
