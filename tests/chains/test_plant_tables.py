"""Tables that pair the plants of two studies. Each result is the optimum of the unsplit study."""

import copy
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import tomli_w

import forebay
from forebay.cli.main import main
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from tests.chains.rivers import SPLIT, chain, renumbered, unsplit_optimum
from tests.support.oracle import optimum
from tests.support.systems import random_system

EXACT = 1e-7
TABLE = "policy.boundary.plants"
HEADER = "term,plant,boundary_term,boundary_plant,factor,level\n"


def first_stages(system, count):
    part = copy.deepcopy(system)
    part.dates, part.noise = part.dates[: count + 1], part.noise[:count]
    return part


def read(case, boundary, rows=None, **settings):
    overrides = {f"policy.boundary.{key}": value for key, value in settings.items()}
    if rows is not None:
        (case / "plants.csv").write_text(HEADER + rows)
        overrides[TABLE] = "plants.csv"
    return check(case, overrides | {"policy.boundary.path": str(boundary)}, Observer())[0]


def suggested(case, boundary, capsys, *options):
    assert (
        main(["match", str(case), "--boundary", str(boundary), "--json", *map(str, options)]) == 0
    )
    return json.loads(capsys.readouterr().out)


@pytest.fixture
def renamed(tmp_path):
    system = renumbered(chain().first(SPLIT))
    system.names |= {12: "PLANT-0 (new)", 11: "Usina São João", "thermal": "Gas"}
    return system.write(tmp_path / "case")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_the_suggested_table_pairs_other_names(suffix, long_run, renamed, best, tmp_path, capsys):
    table = tmp_path / f"plants.{suffix}"
    found = suggested(renamed, long_run.location, capsys, "--out", table)
    pairs = {row["plant"]: row["boundary_plant"] for row in found["suggested"]}
    assert pairs == {"PLANT-0 (new)": "plant 0", "Usina São João": "plant 1", "Gas": "thermal 1"}
    assert found["lacking"] == found["unvalued"] == []
    written = read(renamed, long_run.location, plants=str(table)).boundary
    typed = ",plant-0 (NEW),,Plant 0,,\n,usina sao joao,,1,,\nthermal,gas,,thermal 1,,\n"
    assert np.array_equal(written.slope, read(renamed, long_run.location, typed).boundary.slope)
    if suffix == "csv":
        run = forebay.run(
            renamed, tmp_path / "run", boundary=long_run, settings={TABLE: str(table)}
        )
        assert run.lower_bound == pytest.approx(best, rel=EXACT)
        assert (
            main(["match", str(renamed), "--boundary", long_run.location, "--out", str(table)]) == 2
        )


def halved(system, share):
    """Return the system with its first plant as two, which together can do just what it can."""
    parts = copy.deepcopy(system)
    parts.plants.append(copy.deepcopy(parts.plants[0]))
    parts.plants[-1].id = 7
    for plant, factor in ((parts.plants[0], share), (parts.plants[-1], 1 - share)):
        for size in ("dead", "full", "start", "max_flow", "mean", "std", "last_inflow"):
            setattr(plant, size, factor * getattr(plant, size))
    parts.noise = [noise[:, [0, 1, 0, 2]] for noise in parts.noise]
    return parts


@pytest.mark.parametrize("long_is_split", [False, True])
def test_one_plant_stands_against_several(long_is_split, tmp_path):
    whole = random_system(6, stages=4, openings=2, plants=2, rate=0.4)
    whole.plants[0].planes, whole.plants[0].min_outflow = [], 0.0
    long, short = (halved(whole, 0.3), whole) if long_is_split else (whole, halved(whole, 0.3))
    source = forebay.run(long.write(tmp_path / "long"), tmp_path / "long-run")
    case = first_stages(short, 2).write(tmp_path / "case")
    rows = ",plant 7,,plant 0,,\n"
    if long_is_split:
        rows = ",plant 0,,plant 0,0.3,\n,plant 0,,plant 7,0.7,\n"
    (case / "plants.csv").write_text(HEADER + rows)
    run = forebay.run(case, tmp_path / "run", boundary=source, settings={TABLE: "plants.csv"})
    assert run.lower_bound == pytest.approx(optimum(whole), rel=EXACT)


def water_values(folder, end, values):
    rows = [{"term": "intercept", "value": 9e9}]
    rows += [
        {"term": "storage", "entity_id": plant, "entity_name": f"plant {plant}", "value": -value}
        for plant, value in values.items()
    ]
    pd.DataFrame(rows).assign(date=end, cut=0).to_csv(folder / "cuts.csv", index=False)
    return folder / "cuts.csv"


def test_a_reservoir_counts_in_another_above_its_level(tmp_path):
    system = random_system(6, plants=2)
    upper, lower = system.plants
    cuts = water_values(tmp_path, system.dates[-1], {1: 30_000})
    case = system.write(tmp_path / "case")
    (case / "plants.csv").write_text(f"{HEADER}storage,plant 0,,plant 1,1.5,{upper.dead}\n")
    run = forebay.run(case, tmp_path / "run", boundary=cuts, settings={TABLE: "plants.csv"})
    discount = (1 + system.rate) ** (-(system.dates[-1] - system.dates[0]).days / 365.25)
    expected = optimum(system, water_values=[45_000, 30_000]) + discount * (
        9e9 - 30_000 * lower.dead
    )
    assert run.lower_bound == pytest.approx(expected, rel=1e-9)


def test_what_has_no_value_is_listed_with_its_worth_and_then_paired(tmp_path, capsys):
    system = chain().first(SPLIT)
    case, (upper, _, lowest) = system.write(tmp_path / "case"), system.plants
    cuts = water_values(tmp_path, system.dates[-1], {2: 30_000})
    per_mwh = 30_000 / (lowest.productivity / 0.0036)
    with pytest.raises(forebay.InputError, match=r"transit of plant 0 \(about 30,000 per hm3\)"):
        read(case, cuts)
    assert "commitment of thermal 1 (about" in str(read(case, cuts, missing="zero").notices)

    (case / "plants.csv").write_text(HEADER)
    left = suggested(case, cuts, capsys, "--set", f"{TABLE}=plants.csv")["unvalued"]
    worth = {(row["term"], row["plant"]): row for row in left}
    factor = 1 + upper.productivity / lowest.productivity
    in_all = 30_000 * factor * (upper.full - upper.dead)
    assert worth["storage", "plant 0"]["in_all"] == pytest.approx(in_all)
    assert worth["commitment", "thermal 1"]["per_unit"] == pytest.approx(61 * 24 * per_mwh)

    found = suggested(case, cuts, capsys, "--out", tmp_path / "plants.xlsx")
    assert [(row["term"], row["plant"]) for row in found["unvalued"]] == [
        ("commitment", "thermal 1")
    ]
    paired = read(case, cuts, plants=str(tmp_path / "plants.xlsx"), missing="zero").boundary
    assert paired.slope[0, paired.state_kind == "transit"].tolist() == [-30_000] * 3
    own = (paired.state_kind == "storage") & (paired.state_id == 0)
    assert paired.slope[0, own] == pytest.approx(-30_000 * factor, rel=1e-4)


def test_a_long_study_can_value_a_storage_that_it_keeps_fixed(tmp_path):
    system, room_hm3 = chain(seed=7), 2.0
    assert system.plants[1].dead == system.plants[1].full
    settings = {"engine.value_fixed_storage": True, "simulation.enabled": True}
    settings["simulation.selection"] = {"method": "sampled", "num_scenarios": 2}
    long = forebay.run(system.write(tmp_path / "long"), tmp_path / "long-run", settings=settings)
    assert long.lower_bound == pytest.approx(unsplit_optimum(system), rel=EXACT)
    assert main(["report", long.location, "--out", str(tmp_path / "report.html")]) == 0
    assert main(["water-values", long.location]) == 0
    short = system.first(SPLIT)
    short.plants[1].full += room_hm3
    run = forebay.run(short.write(tmp_path / "short"), tmp_path / "run", boundary=long)
    assert run.lower_bound == pytest.approx(unsplit_optimum(system, room_hm3), rel=EXACT)
    blind = {"policy.boundary.plants": "plants.csv"}
    (tmp_path / "short/plants.csv").write_text(
        f"{HEADER}storage,plant 1,,,,\nstorage,,,plant 1,,\n"
    )
    unvalued = forebay.run(tmp_path / "short", tmp_path / "blind", boundary=long, settings=blind)
    assert unvalued.lower_bound > run.lower_bound * (1 + 100 * EXACT)


def test_a_battery_is_paired_like_a_plant_and_has_no_place_in_the_peers_form(tmp_path):
    def with_battery(system, folder, name):
        battery = {"name": name, "bus": "bus 0", "max_mw": 30, "capacity_mwh": 20_000}
        battery |= {"round_trip_efficiency": 0.9, "initial_mwh": 15_000}
        (system.write(folder) / "forebay.toml").write_text(tomli_w.dumps({"batteries": [battery]}))
        return folder

    system = random_system(6, stages=3, openings=2, plants=2, iterations=40)
    long = forebay.run(with_battery(system, tmp_path / "long", "Cavern"), tmp_path / "long-run")
    short = with_battery(first_stages(system, 2), tmp_path / "short", "Salt dome")
    (short / "plants.csv").write_text("plant,boundary_plant\nSalt dome,Cavern\n")
    run = forebay.run(short, tmp_path / "run", boundary=long, settings={TABLE: "plants.csv"})
    assert run.lower_bound == pytest.approx(long.lower_bound, rel=EXACT)
    with pytest.raises(forebay.InputError, match="no state for: battery_energy of Cavern"):
        long.export(tmp_path, format="novomodelo", cuts=system.dates[2])


def test_an_empty_cell_gives_up_one_plant_and_no_other(long_run, tmp_path):
    system = chain().first(SPLIT)
    system.names = {0: "another", "thermal": "new"}
    case = system.write(tmp_path / "case")
    assert "plant 0 there is another here" in str(read(case, long_run.location).notices)
    rows = "thermal,new,,,,\ncommitment,,,thermal 1,,5\n"
    with pytest.raises(forebay.InputError, match="no value to storage of another") as caught:
        read(case, long_run.location, rows)
    assert "commitment" not in str(caught.value)
    cuts = read(case, long_run.location, rows + ",another,,plant 0,,\n").boundary
    (table,) = [
        path for path in long_run.export(tmp_path, cuts=system.dates[-1]) if "cuts" in path.name
    ]
    terms = (
        pq.read_table(table).to_pandas().pivot_table("value", "cut", "term", "sum", fill_value=0)
    )
    assert cuts.intercept == pytest.approx((terms.intercept + 5 * terms.commitment).to_numpy())
    assert not cuts.slope[:, cuts.state_kind == "commitment"].any()


def test_a_commitment_made_before_the_study_needs_no_value(tmp_path):
    system = chain().first(1)
    case = system.write(tmp_path / "case")
    cuts = pd.read_csv(water_values(tmp_path, system.dates[1], {0: 1.0, 1: 1.0, 2: 1.0}))
    may = {
        "term": "commitment",
        "entity_id": 1,
        "start_date": "2031-05-01",
        "end_date": "2031-06-01",
    }
    rows = "transit,plant 0,,,,\ntransit,plant 1,,,,\n"
    with pytest.raises(forebay.InputError, match="no value to commitment"):
        read(case, tmp_path / "cuts.csv", rows, match="id")
    valued = pd.concat(
        [cuts, pd.DataFrame([may | {"date": system.dates[1], "cut": 0, "value": -9}])]
    )
    valued.to_csv(tmp_path / "cuts.csv", index=False)
    assert "no value" not in str(read(case, tmp_path / "cuts.csv", rows, match="id").notices)


def test_a_changed_table_is_another_run(long_run, tmp_path):
    case = chain(iterations=1).first(SPLIT).write(tmp_path / "case")
    for factor in (1, 0.5):
        (case / "plants.csv").write_text(f"{HEADER},plant 0,,plant 0,{factor},\n")
        command = [
            "run",
            str(case),
            "--out",
            str(tmp_path / "run"),
            "--boundary",
            long_run.location,
        ]
        assert main([*command, "--set", f"{TABLE}=plants.csv", "--workers", "1"]) == (
            0 if factor == 1 else 2
        )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (",plnat 0,,plant 0,,\n", "row 2, plant: .*Did you mean 'plant 0'"),
        (",1,,1,,\n", "Write hydro or thermal under term"),
        ("storge,plant 0,,plant 0,,\n", "row 2, term: .*Did you mean 'storage'"),
        (",plant 0,,plant 0,,\n,plant 0,,plant 1,,\n", "would count in full in each"),
        (",plant 0,,plant 0,1,\n,plant 0,,plant 0,1,\n", "row 3: it repeats"),
        (",plant 0,,plant 0,half,\n", "row 2, factor: 'half' is no number"),
        (",plant 0,,plant 0,,5\n", "a level does not apply"),
        ("inflow_lag,plant 0,storage,plant 0,,\n", "cannot count as 'storage'"),
        ("commitment,thermal 1,storage,plant 0,,\n", "Give the hm3 in one MW"),
    ],
)
def test_a_faulty_row_is_named(rows, message, long_run, tmp_path):
    case = chain().first(SPLIT).write(tmp_path / "case")
    with pytest.raises(forebay.InputError, match=f"plants.csv.*{message}"):
        read(case, long_run.location, rows)


def test_a_row_for_a_plant_that_the_cuts_lack_draws_a_notice(long_run, tmp_path):
    case = chain().first(SPLIT).write(tmp_path / "case")
    notices = read(case, long_run.location, "hydro,plant 0,,plant O,,\n").notices
    assert any("row 2, boundary_plant" in str(n) and "no effect" in str(n) for n in notices)
    with pytest.raises(forebay.InputError, match="no such table of plants"):
        read(case, long_run.location, plants="absent.csv")
