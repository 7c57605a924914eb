"""The five weeks of the reference DECOMP deck as a case, and DECOMP's own cuts after them as a table."""

from __future__ import annotations

import json
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.peer import CASES
from forebay.case.decks import convert
from forebay.case.loading import read_case
from forebay.files.access import local_files
from forebay.files.findings import Findings

DECK = CASES / "decks" / "decomp-2024-05"
WEEKS, END, WATER_ARRIVED = 5, "2024-06-01", "2024-07-01"
THOUSAND = 1e3  # DECOMP's unit of money
_CURVES = "HIDRELETRICA-CURVAJUSANTE"
_CUT_COLUMNS = ["cut", "entity", "code", "name", "term", "lag", "block", "slope", "unit", "point"]


def rows_of(file: str) -> list[list[str]]:
    """Return the cells of the numbered rows of one of DECOMP's result files."""
    lines = (DECK / file).read_text("latin-1").splitlines()
    return [[c.strip() for c in line.split(";")] for line in lines if re.match(r" *\d+ *;", line)]


def curves_as_csv(fixed_columns: str) -> str:
    """Write the tailrace curves of polinjus.dat in the layout that the bridge reads."""
    lines, pieces = [], Counter[tuple[str, str]]()
    for kind, plant, family, *values in (
        line.replace("D", "E").split()
        for line in fixed_columns.splitlines()
        if line.startswith(("CURVAJUS", "PPPJUS"))
    ):
        if kind == "CURVAJUS":
            level_m, count = values
            lines.append([_CURVES, plant, family, level_m])
            lines.append([f"{_CURVES}-POLINOMIOPORPARTES", plant, family, count])
        else:
            pieces[plant, family] += 1
            piece = str(pieces[plant, family])
            lines.append([f"{_CURVES}-POLINOMIOPORPARTES-SEGMENTO", plant, family, piece, *values])
    return "".join(";".join(line) + "\n" for line in lines)


def readable_deck(folder: Path, *, own_curves: bool) -> Path:
    """Copy the deck with its tailrace curves as the bridge reads them, or without any."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for file in DECK.iterdir():
        shutil.copyfile(file, folder / file.name)
    dadger, line = folder / "dadger.rv0", b"\nFJ  polinjus.csv" if own_curves else b"\n&"
    dadger.write_bytes(dadger.read_bytes().replace(b"\nFJ  polinjus.dat", line))
    if own_curves:
        curves = curves_as_csv((DECK / "polinjus.dat").read_text("latin-1"))
        (folder / "polinjus.csv").write_text(curves)
    return folder


def five_weeks(deck: Path, case: Path) -> Path:
    """Convert the deck, and drop its month of June."""
    shutil.rmtree(case, ignore_errors=True)
    for name, data in convert(local_files(deck), "decomp", Findings()).items():
        file = case / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(data)
        if file.suffix == ".json":
            file.write_text(json.dumps(_within_weeks(file.name, json.loads(data))))
        elif "stage_id" in (table := pq.read_table(file)).column_names:
            pq.write_table(table.filter(pc.less(table["stage_id"], WEEKS).fill_null(True)), file)
    return case


def _within_weeks(name: str, content: Any) -> Any:
    content = _without_later_entries(content)
    if name == "stages.json":
        content["stages"] = content["stages"][:WEEKS]
        edges = content["policy_graph"]["transitions"]
        edges[:] = [edge for edge in edges if edge["target_id"] < WEEKS]
        june = {"id": WEEKS, "start_date": END, "end_date": WATER_ARRIVED}
        content["post_study_water_stages"] = [june]
        del content["post_study_thermal_stages"]
    if name == "generic_parameters.json":
        for parameter in (p for p in content["scalar_parameters"] if p["kind"] == "per_stage"):
            parameter["values"] = [pair for pair in parameter["values"] if pair[0] < WEEKS]
    return content


def _without_later_entries(content: Any) -> Any:
    def is_later(entry: Any) -> bool:
        if not isinstance(entry, dict):
            return False
        stage = entry.get("stage_id") or entry.get("start_stage_id") or 0
        return bool(stage >= WEEKS or ("value_mw" in entry and entry["start_date"] >= END))

    if isinstance(content, dict):
        return {key: _without_later_entries(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_without_later_entries(entry) for entry in content if not is_later(entry)]
    return content


def decomp_cuts() -> pd.DataFrame:
    """Return the terms of its cuts after the fifth week. `point` is the state where each was made."""
    rows = [row[: len(_CUT_COLUMNS)] for row in rows_of(f"dec_fcf_cortes_{WEEKS:03d}.rv0")]
    numbers = {"cut": int, "lag": int, "slope": float, "point": float}
    return pd.DataFrame(rows, columns=_CUT_COLUMNS).astype(numbers)


def write_cut_table(case_folder: Path, file: Path) -> Path:
    case = read_case(local_files(case_folder)).case
    hydros, thermals, cuts = case.hydros, case.thermals, decomp_cuts()
    # The case orders no fuel for July, which is right only while the cuts would never pay for it.
    cheapest = thermals.cost_per_mwh[:, thermals.lead_hours > 0].min()
    assert cuts[cuts.term == "GTERF"].slope.max() < cheapest
    plant_of = {name: index for index, name in enumerate(hydros.name)}

    def terms(cut: pd.DataFrame) -> Iterator[dict[str, Any]]:
        stored, sent = cut[cut.term == "VARM"], cut[cut.term == "QDEFP"]
        # Its slopes are on useful volume, and Forebay's on all of it.
        dead_hm3 = hydros.dead_storage_hm3[[plant_of[name] for name in stored.name]]
        level = cut[cut.term == "RHS"].slope.item() - stored.slope @ dead_hm3
        yield {"term": "intercept", "value": level * THOUSAND}
        for name, slope in zip(stored.name, stored.slope, strict=True):
            yield {"term": "storage", "entity_name": name, "value": slope * THOUSAND}
        for name, weeks in sent.groupby("name"):
            # It values past weeks' releases by the share of each that is still under way.
            under_way = (hydros.travel_hours[plant_of[str(name)]] / 168 - weeks.lag).clip(0, 1)
            slope = weeks[weeks.lag == 0].slope.item()
            assert np.allclose(weeks.slope, slope * under_way)
            span = {"start_date": END, "end_date": WATER_ARRIVED}
            yield {"term": "transit", "entity_name": name, "value": slope * THOUSAND, **span}

    table = pd.DataFrame(
        {"date": END, "cut": number, **term}
        for number, cut in cuts.groupby("cut")
        for term in terms(cut)
    )
    table["entity_id"] = table.entity_name.map(dict(zip(hydros.name, hydros.id, strict=True)))
    table.to_csv(file, index=False)
    return file
