"""docs/case.md accounts for every field, and each is treated as it says."""

import json
import subprocess

import pytest

from benchmarks.field_table import PAGE, documented_fields, schema_fields
from benchmarks.peer import PYTHON
from forebay.calendar import schema as stages
from forebay.case.loading import read_case
from forebay.case.settings import schema as config
from forebay.case.settings.layers import merge, nested
from forebay.components import registry
from forebay.components.bus.records import Bus, LoadFactors
from forebay.components.contract.component import Contract
from forebay.components.core import conditions_schema as boundary
from forebay.components.core.penalties import PenaltiesFile
from forebay.components.generic import schema as generic
from forebay.components.hydro import schema as hydros
from forebay.components.line import Line
from forebay.components.pump import Pump
from forebay.components.source import Source, SourceFactors
from forebay.components.thermal.records import Thermal
from forebay.components.uncertainty.schema import CorrelationFile
from forebay.files.access import local_files
from tests.support.editing import editing, problems

# Each file's model, and the list that holds it if it describes one entry.
MODELS = {
    "boundary_conditions": (boundary.BoundaryFile, ""),
    "buses": (Bus, "buses."),
    "config": (config.Settings, ""),
    "correlation": (CorrelationFile, ""),
    "energy_contracts": (Contract, "contracts."),
    "generic_constraints": (generic.ConstraintsFile, ""),
    "generic_parameters": (generic.Parameter, "scalar_parameters."),
    "hydros": (hydros.Hydro, "hydros."),
    "initial_conditions": (boundary.InitialConditionsFile, ""),
    "lines": (Line, "lines."),
    "load_factors": (LoadFactors, "load_factors."),
    "non_controllable_factors": (SourceFactors, "non_controllable_factors."),
    "non_controllable_sources": (Source, "non_controllable_sources."),
    "penalties": (PenaltiesFile, ""),
    "post_study_stages": (boundary.PostStudyFile, ""),
    "production_models": (hydros.ProductionFile, ""),
    "pumping_stations": (Pump, "pumping_stations."),
    "stages": (stages.StagesFile, ""),
    "thermals": (Thermal, "thermals."),
}
DOCUMENTED = documented_fields()


def test_the_table_matches_the_models_and_any_installed_schemas(tmp_path):
    read = {
        (file, within + field)
        for file, (model, within) in MODELS.items()
        for field in schema_fields(model.model_json_schema())
    }
    assert {key for key, treatment in DOCUMENTED.items() if treatment != "notice"} <= read
    assert {key for key in read if key[0] != "config"} <= DOCUMENTED.keys()
    if PYTHON.exists():
        code = "import novomodelo, sys; novomodelo.schema.export(sys.argv[1])"
        subprocess.run([PYTHON, "-I", "-c", code, tmp_path], check=True)
        assert DOCUMENTED.keys() == {
            (path.name.partition(".")[0], field)
            for path in tmp_path.glob("*.json")
            for field in schema_fields(json.loads(path.read_text()))
        }


def test_the_page_lists_every_column():
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    for stem, layout in registry.layouts().items():
        (row,) = (line for line in lines if line.startswith(f"| `{stem}` |"))
        assert sorted(row.split("`")[3::2]) == sorted(layout.columns)


def test_settings_that_tune_the_peer_share_one_notice_and_change_nothing(case):
    before = read_case(local_files(case))
    named = {
        "simulation.cut_set": "active",
        "training.selection.first_iteration_trial_storage": "storage_grid",
    }
    keys = [key for (file, key), how in DOCUMENTED.items() if file == "config" and how == "notice"]
    with editing(case / "config.json") as content:
        merge(content, nested({key: named.get(key, 1) for key in keys}))
    (notice,) = set(read_case(local_files(case)).notices) - set(before.notices)
    assert all(key.startswith(tuple(notice.place.split(", "))) for key in keys)


@pytest.mark.parametrize(
    ("file", "change", "place"),
    [
        (
            "stages.json",
            lambda c: c["stages"][1].pop("state_variables"),
            "stage 1, state_variables.inflow_lags",
        ),
        ("system/lines.json", lambda c: c["lines"][0].update(losses_percent=2), "losses_percent"),
        ("config.json", lambda c: c.update(policy={"mode": "resume"}), "policy.mode"),
    ],
)
def test_fields_that_draw_a_notice(file, change, place, case):
    before = read_case(local_files(case)).notices
    with editing(case / file) as content:
        change(content)
    added = set(read_case(local_files(case)).notices) - set(before)
    assert [(notice.file, notice.place) for notice in added] == [(file, place)]


def test_a_second_source_of_openings_is_refused(case):
    key = "simulation.scenario_source.openings.source"
    assert "share one tree" in problems(case, **{key: "generated"})[0]
