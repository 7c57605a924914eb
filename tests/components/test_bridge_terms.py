"""What converted decks hold and no reference case does: line_flow, and deficit depths by block."""

import numpy as np
import pytest

import forebay
from tests.components.test_rules import CHEAP, DEAR, HOURS, LOAD_MW, bound, thermal_case
from tests.support.editing import editing, problems, write_json, write_table
from tests.support.shared import CASES, needs_cases
from tests.support.systems import DEFICIT, EXCHANGE_COST

DEPTHS = "constraints/penalty_overrides_bus_deficit.parquet"
SHARES = np.array([0.3, 0.7])


def constrain(case, expression, caps_mw=(10.0, 40.0)):
    rule = {"id": 0, "name": "cap", "expression": expression, "slack": {"enabled": False}}
    write_json(case / "constraints/generic_constraints.json", {"constraints": [rule]})
    rows = [
        {"constraint_id": 0, "stage_id": stage, "block_id": block, "bound_upper": cap}
        for stage in range(2)
        for block, cap in enumerate(caps_mw)
    ]
    write_table(case / "constraints/generic_constraint_bounds.parquet", rows)


def cost_with_import(mw):
    return HOURS.sum() * (mw * (CHEAP + EXCHANGE_COST) + (LOAD_MW - mw) * DEAR)


@pytest.mark.parametrize("merged_first", [False, True])
@pytest.mark.parametrize("lines", [[(0, 1)], [(1, 0)], [(0, 1), (1, 0)]])
def test_line_flow_is_what_one_bus_sends_to_the_other(lines, merged_first, tmp_path):
    case = thermal_case(tmp_path)
    with editing(case / "system/lines.json") as content:
        content["lines"] = [
            content["lines"][0] | {"id": index, "source_bus_id": source, "target_bus_id": target}
            for index, (source, target) in enumerate(lines)
        ]
    engine = {"engine.relaxed_start": merged_first}
    constrain(case, "line_flow(source_bus=1, target_bus=0)")
    assert bound(case, **engine) == pytest.approx(cost_with_import(SHARES @ [10, 40]), rel=1e-9)
    # Unlike the net exchange, the flow the other way is not negative.
    constrain(case, "-line_flow(target_bus=1, source_bus=0)", (0.0, 0.0))
    assert bound(case, **engine) == pytest.approx(cost_with_import(LOAD_MW), rel=1e-9)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("line_flow(0)", "Write line_flow(source_bus=id, target_bus=id)"),
        ("line_flow(source_bus=0, target_bus=0)", "0 lines join buses 0 and 0"),
        ("line_flow(source_bus=0, target_bus=7)", "names id 7"),
        ("hydro_generation(0, unit_group=0)", "takes no unit_group"),
    ],
)
def test_a_wrong_term_is_refused_by_name(expression, words, tmp_path):
    constrain(case := thermal_case(tmp_path), expression)
    assert words in problems(case)[0]


@needs_cases
def test_line_flow_gives_the_peers_bound(tmp_path):
    run = forebay.run(CASES / "faults/line-flow", tmp_path / "run", iterations=30)
    assert run.lower_bound == pytest.approx(65_127_441.16, abs=0.01)


def curve(stage, block, *depths_mw):
    key = {"bus_id": 0, "stage_id": stage, "block_id": block}
    return [key | {"segment_index": at, "depth_mw": mw} for at, mw in enumerate(depths_mw)]


@pytest.mark.parametrize("merged_first", [False, True])
def test_deficit_depths_follow_the_block_then_the_stage_then_the_bus(merged_first, tmp_path):
    case = thermal_case(tmp_path, thermals=[], line_mw=0.0)
    write_table(case / DEPTHS, curve(1, None, 30.0, None) + curve(1, 0, 4.0, None))
    cheap_mw = np.array([DEFICIT[0]["depth_mw"], SHARES @ [4, 30]])
    cost = cheap_mw * DEFICIT[0]["cost"] + (LOAD_MW - cheap_mw) * DEFICIT[1]["cost"]
    engine = {"engine.relaxed_start": merged_first}
    assert bound(case, **engine) == pytest.approx(HOURS @ cost, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (curve(0, None, 5.0), "lacks some of its tiers"),
        (curve(0, 1, 5.0, 5.0, None), "its bus has no tier 2"),
        (curve(0, 1, None, 5.0), "tier 0 has no depth_mw"),
        (curve(7, None, 5.0, None), "there is no stage 7"),
    ],
)
def test_a_faulty_deficit_curve_is_refused(rows, words, tmp_path):
    write_table((case := thermal_case(tmp_path)) / DEPTHS, rows)
    assert words in problems(case)[0]


def test_a_folder_that_only_looks_like_a_policy_is_refused(case):
    (case / "boundary").mkdir()
    (case / "boundary/manifest.bin").write_bytes(b"cuts")
    with pytest.raises(forebay.InputError, match="no file of a Novomodelo policy"):
        forebay.run(case, case.parent / "run", settings={"policy.boundary.path": "boundary"})
