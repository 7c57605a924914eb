"""Bad input is named by file, place, cause and fix, and all of it at once."""

import math

import pytest

from tests.support.editing import editing, problems, write_json, write_table

HYDROS, THERMALS, LOAD = (
    "system/hydros.json",
    "system/thermals.json",
    "scenarios/load_seasonal_stats.parquet",
)
# The file, the change, and words that the message must hold.
MISTAKES = {
    "dangling bus": (
        THERMALS,
        lambda c: c["thermals"][1].update(bus_id=9),
        "thermals[1] (thermal 1).bus_id: there is no bus 9. Use one of 0, 1",
    ),
    "loop": (
        HYDROS,
        lambda c: c["hydros"][2].update(downstream_id=0),
        "the cascade loops: plant 0 ->",
    ),
    "inverted": (
        HYDROS,
        lambda c: c["hydros"][0]["reservoir"].update(min_storage_hm3=1e5),
        "min_storage_hm3: 100000 exceeds",
    ),
    "misspelt key": (
        HYDROS,
        lambda c: c["hydros"][1].update(dowstream_id=2),
        "Did you mean 'downstream_id'?",
    ),
    "section of no kind": (
        "config.json",
        lambda c: c.update(simulation={"selection": {"num_scenarios": 3}}),
        "simulation.selection: it lacks the key 'method'. Add it, as one of: sampled, enumerated",
    ),
    "misspelt kind": (
        "config.json",
        lambda c: c["training"]["stopping_rules"][0].update(type="iteration_limt"),
        "its type 'iteration_limt' is unknown. Did you mean 'iteration_limit'?",
    ),
    "wrong type": (
        THERMALS,
        lambda c: c["thermals"][0].update(cost_per_mwh="dear"),
        "cost_per_mwh: the value is 'dear'",
    ),
    "NaN in JSON": (
        "system/lines.json",
        lambda c: c["lines"][0]["capacity"].update(direct_mw=math.nan),
        "direct_mw: the value is nan",
    ),
    "missing key": (
        "penalties.json",
        lambda c: c["line"].clear(),
        "line.exchange_cost: this key is required",
    ),
    "repeated id": (
        THERMALS,
        lambda c: c["thermals"].append(c["thermals"][2]),
        "2 is also the id of thermals[2]",
    ),
    "gap in dates": (
        "stages.json",
        lambda c: c["stages"][1].update(start_date="2031-04-03"),
        "stage 0 ends on 2031-04-01, which leaves a gap",
    ),
    "risk measure": (
        "stages.json",
        lambda c: c["stages"][0].update(risk_measure="cvar"),
        "knows no measure 'cvar'",
    ),
    "no storage state": (
        "stages.json",
        lambda c: c["stages"][2].update(state_variables={"storage": False}),
        "not supported",
    ),
    "NaN in a table": (
        LOAD,
        lambda rows: rows[1].update(mean_mw=math.nan),
        "row 2, mean_mw: the value is NaN",
    ),
    "missing row": (LOAD, lambda rows: rows.pop(), "(bus 1): stage 2 has no row"),
    "negative std": (
        "scenarios/inflow_seasonal_stats.parquet",
        lambda rows: rows[2].update(std_m3s=-1),
        "row 3, std_m3s: -1 is negative",
    ),
    "missing opening": (
        "scenarios/noise_openings.parquet",
        lambda rows: rows.pop(0),
        "stage 0, opening 0: entity_index 0 has no value",
    ),
    "unknown plant": (
        "boundary_conditions.json",
        lambda c: c["hydros"][0].update(hydro_id=44),
        "there is no hydro 44",
    ),
    "config": (
        "config.json",
        lambda c: c["training"]["selection"].update(forward_passes=0),
        "forward_passes: the value is 0",
    ),
}


def test_a_sound_case_has_no_problems(case):
    assert problems(case) == []


@pytest.mark.parametrize("name", MISTAKES)
def test_each_mistake_is_named_once(name, case):
    file, change, words = MISTAKES[name]
    with editing(case / file) as content:
        change(content)
    (message,) = problems(case)
    assert message.startswith(file)
    assert words in message


def test_all_mistakes_are_reported_together(case):
    for file, change, _ in MISTAKES.values():
        with editing(case / file) as content:
            change(content)
    text = "\n".join(problems(case))
    # Whether openings come from the file is unknown while config.json is broken.
    assert [name for name, (*_, words) in MISTAKES.items() if words not in text] == [
        "missing opening"
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (
            {"hydro_id": 0, "stage_id": 9, "max_storage_hm3": 1.0},
            "row 1, stage_id: there is no stage 9",
        ),
        ({"hydro_id": 0, "stage_id": 1, "max_storage_hm3": 1.0}, "stage 1: min_storage_hm3 is"),
        (
            {"hydro_id": 0, "stage_id": 1, "block_id": 2, "max_turbined_m3s": 1.0},
            "its stage has no block 2",
        ),
        (
            {"hydro_id": 0, "stage_id": 1, "block_id": 0, "min_storage_hm3": 1.0},
            "holds for a whole stage",
        ),
        (
            {"hydro_id": 0, "stage_id": 1, "max_turbine_m3s": 1.0},
            "Did you mean 'max_turbined_m3s'?",
        ),
    ],
)
def test_mistakes_in_overrides(row, words, case):
    write_table(case / "constraints/hydro_bounds.parquet", [row])
    assert words in "".join(problems(case))


@pytest.mark.parametrize(
    ("file", "data", "words"),
    [
        ("stages.json", b'{"stages": [1,]}', "stages.json, line 1, column"),
        (HYDROS, b"[]", "does not hold a JSON object"),
        (HYDROS, b'{"hydros": [], "hydros": []}', "appears twice"),
        (LOAD, b"bus_id,stage_id", "not a readable Parquet file"),
        (
            "forebay.toml",
            b"[engine]\ncutz = 'multi'",
            "forebay.toml, engine.cutz: Forebay knows no such key. Did you mean 'cuts'?",
        ),
    ],
)
def test_unreadable_files(file, data, words, case):
    (case / file).write_bytes(data)
    assert words in "".join(problems(case))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_json_in_other_encodings(encoding, case):
    text = (
        (case / THERMALS)
        .read_text()
        .replace("thermal 1", "São Simão")
        .replace('"bus_id": 1', '"bus_id": 5')
    )
    (case / THERMALS).write_text(text, encoding=encoding)
    assert "(São Simão).bus_id" in "".join(problems(case))


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("thermal_generation(0) <= 2 * (3 + @k) / -4 + hydro_storage(0)", ""),
        ("thermal_generation(0) * hydro_storage(0) <= 1", "not linear"),
        ("thermal_generation(0) <= 1 / (@k - 2)", "no finite value at stage 1"),
        ("thermal_generaton(0) <= 1", "Did you mean 'thermal_generation'?"),
        ("thermal_generation(8) <= 1", "names id 8"),
        ("thermal_generation(0, 2) <= 1", "names block 2"),
        ("thermal_generation(0) <= @missing", "there is no @missing"),
        ("1 <= thermal_generation(0) <= 2", "one operator"),
        ("thermal_generation(0) <= (1", "expected ')' at character 28"),
        ("thermal_generation(0)", "has no bound"),
        ("__import__('os').system('true') <= 1", "expected a number"),
        ("bus_load_value(0) * hydro_storage(0) <= 1", "a load scales a variable"),
        ("(" * 500 + "1" + ")" * 500, "nests deeper than the limit"),
    ],
)
def test_generic_expressions(expression, words, case):
    constraint = {"id": 0, "name": "rule", "expression": expression, "slack": {"enabled": False}}
    write_json(case / "constraints/generic_constraints.json", {"constraints": [constraint]})
    parameter = {"id": 0, "name": "k", "kind": "constant", "value": 2}
    write_json(case / "constraints/generic_parameters.json", {"scalar_parameters": [parameter]})
    write_table(
        case / "constraints/generic_constraint_bounds.parquet",
        [{"constraint_id": 0, "stage_id": 1}],
    )
    found = problems(case)
    assert len(found) == bool(words)
    assert words in "".join(found)
