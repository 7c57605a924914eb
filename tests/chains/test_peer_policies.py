"""Chains with the real Novomodelo as either half, against the optimum of the unsplit study."""

import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import forebay
from forebay.case.loading import read_case
from forebay.case.peer_policy import PolicyFolder
from forebay.cli.main import main
from forebay.files.access import local_files
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import listed
from forebay.store.objects import Objects
from tests.chains.peer import ask_peer, needs_bridge, rewrite_policy, run_peer
from tests.chains.rivers import SPLIT, chain, renumbered, unsplit_optimum
from tests.support.editing import editing
from tests.support.systems import random_system

pytestmark = needs_bridge
EXACT = 1e-7
END = str(chain().dates[SPLIT])


def cuts_of(case, boundary, **settings):
    overrides = {f"policy.boundary.{key}": value for key, value in settings.items()}
    return check(case, overrides | {"policy.boundary.path": str(boundary)}, Observer())[0].boundary


@pytest.fixture
def short(tmp_path):
    return chain().first(SPLIT).write(tmp_path / "short")


def test_the_cuts_read_every_kind_of_state_as_the_peers_own_package_gives_it(peer_policy, short):
    cuts = cuts_of(short, peer_policy)
    code = "answer = novomodelo.results.load_policy(given[0])['stage_cuts'][given[1]]"
    pool = ask_peer(code, peer_policy.parent, SPLIT - 1)
    assert cuts.intercept.tolist() == [25_000 * cut["intercept"] for cut in pool["cuts"]]
    steep = np.abs(cuts.slope).max(axis=0) > 1000
    read = set(zip(cuts.state_kind[steep], cuts.state_start[steep].astype(str), strict=True))
    assert read >= {
        ("storage", END),
        ("inflow_lag", "2031-04-01"),
        ("inflow_lag", "2031-05-01"),
        ("commitment", END),
        ("commitment", "2031-07-01"),
        ("transit", END),
        ("transit", "2031-07-01"),
    }


def test_an_unchanged_case_ends_on_the_peers_policy(peer_policy, best, tmp_path):
    shutil.copytree(peer_policy, tmp_path / "long/output/policy")
    case = chain().first(SPLIT).write(tmp_path / "short")
    with editing(case / "config.json") as config:
        config["policy"] = {"boundary": {"path": "../long/output/policy", "strict": True}}
    run = forebay.run(
        case,
        tmp_path / "run",
        settings={"simulation.enabled": True, "simulation.selection": {"method": "enumerated"}},
    )
    assert run.lower_bound == pytest.approx(best, rel=EXACT)
    assert run.summary["upper_bound"] == pytest.approx(best, rel=EXACT)
    assert run_peer(case) == pytest.approx(best, rel=EXACT)


def test_the_peer_ends_on_our_cuts_and_so_do_we(long_run, best, short, tmp_path):
    assert long_run.lower_bound == pytest.approx(best, rel=EXACT)
    command = ["export", long_run.location, str(tmp_path), "--cuts", END, "--format", "novomodelo"]
    assert main(command) == 0
    policy = tmp_path / f"cuts-{END}"
    settings = {"policy.boundary": {"path": str(policy), "strict": True}}
    assert run_peer(short, settings) == pytest.approx(best, rel=EXACT)
    again = forebay.run(short, tmp_path / "run", boundary=policy)
    assert again.lower_bound == pytest.approx(best, rel=EXACT)


def test_both_directions_hold_under_risk_aversion_and_with_a_plant_that_stores_nothing(tmp_path):
    system = chain(seed=7, cvar=(0.5, 0.5))
    assert system.plants[1].dead == system.plants[1].full
    best, long = unsplit_optimum(system), system.write(tmp_path / "long")
    short = system.first(2).write(tmp_path / "short")
    run_peer(long)
    ours = forebay.run(short, tmp_path / "a", boundary=long)
    assert ours.lower_bound == pytest.approx(best, rel=EXACT)
    (policy,) = forebay.run(long, tmp_path / "b").export(
        tmp_path, format="novomodelo", cuts=system.dates[2]
    )
    assert run_peer(short, {"policy.boundary": {"path": str(policy)}}) == pytest.approx(
        best, rel=EXACT
    )


def test_the_names_beside_a_policy_tell_renumbered_plants_apart(peer_policy, best, tmp_path):
    case = renumbered(chain().first(SPLIT)).write(tmp_path / "case")
    with pytest.raises(forebay.InputError, match=r"plant 0 \(id 0 there, 12 here\)"):
        cuts_of(case, peer_policy.parent)
    settings = {"policy.boundary.match": "name"}
    run = forebay.run(case, tmp_path / "run", boundary=peer_policy, settings=settings)
    assert run.lower_bound == pytest.approx(best, rel=EXACT)


def test_a_table_pairs_the_ids_of_a_policy_without_names(peer_policy, best, tmp_path):
    policy = shutil.copytree(peer_policy, tmp_path / "alone")
    case = renumbered(chain().first(SPLIT)).write(tmp_path / "case")
    (case / "plants.csv").write_text(
        "term,plant,boundary_plant\n" + "".join(f"hydro,plant {n},{n}\n" for n in range(3))
    )
    run = forebay.run(
        case, tmp_path / "run", boundary=policy, settings={"policy.boundary.plants": "plants.csv"}
    )
    assert run.lower_bound == pytest.approx(best, rel=EXACT)


def test_what_the_study_lacks_counts_as_in_the_peer_only_if_asked(peer_policy, tmp_path):
    system = chain().first(SPLIT)
    system.later_dates = system.later_dates[:1]
    case = system.write(tmp_path / "case")
    with pytest.raises(
        forebay.InputError, match=r"lacks at its end: commitment of thermal 1 \(about"
    ):
        cuts_of(case, peer_policy)
    with pytest.raises(forebay.InputError, match="strict=false"):
        cuts_of(case, peer_policy, extra="zero", strict=True)
    run = forebay.run(
        case, tmp_path / "run", boundary=peer_policy, settings={"policy.boundary.extra": "zero"}
    )
    theirs = run_peer(case, {"policy.boundary": {"path": str(peer_policy)}})
    assert run.lower_bound == pytest.approx(theirs, rel=EXACT)


def test_inactive_cuts_are_left_out_and_undated_lags_follow_the_seasons(
    peer_policy, short, tmp_path
):
    edit = f"""
pools[:] = [pools[{SPLIT - 1}]]
del metadata['graph_manifest']
for cut in pools[0]['cuts'][5:]: cut['is_active'] = False
for slot in pools[0]['entity_manifest']: del slot['reference_date']
"""
    authored = cuts_of(short, rewrite_policy(peer_policy, tmp_path / "authored", edit))
    whole = cuts_of(short, peer_policy)
    assert np.array_equal(authored.slope, whole.slope[:5])
    assert np.array_equal(authored.state_start, whole.state_start)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("metadata['season_manifest']['cycle_code'] = 1", "past inflows are weekly"),
        ("for pool in pools: pool['entity_manifest'] = []", "which state each coefficient"),
        ("for pool in pools: del pool['priced_state_date']", "with a priced_state_date"),
        ("pools[1]['priced_state_date'] = 20310601", r"it has the nodes \[1, 2\]"),
    ],
)
def test_a_policy_that_may_be_misread_is_refused(edit, message, peer_policy, short, tmp_path):
    with pytest.raises(forebay.InputError, match=message):
        cuts_of(
            short,
            rewrite_policy(
                peer_policy, tmp_path / "edited", f"del metadata['graph_manifest']\n{edit}"
            ),
        )


def test_monthly_lags_keep_their_months_for_a_study_with_weekly_seasons(peer_policy, short):
    stages = read_case(local_files(short)).case.stages
    weekly = replace(stages, seasons={"cycle_type": "weekly", "seasons": []})
    cuts = PolicyFolder("policy", listed(Objects(peer_policy)), {}).cuts_at_end(weekly, None)
    starts = set(cuts.state_start[cuts.state_kind == "inflow_lag"].astype(str))
    assert starts == {"2031-04-01", "2031-05-01"}


def test_a_date_without_cuts_is_refused(peer_policy, tmp_path):
    system = random_system(6, stages=SPLIT)
    system.dates[-1] = date(2031, 5, 29)
    with pytest.raises(forebay.InputError, match="such as on 2031-06-01"):
        cuts_of(system.write(tmp_path / "early"), peer_policy)
    with pytest.raises(forebay.InputError, match="no cuts on 2031-08-01"):
        cuts_of(chain().write(tmp_path / "whole"), peer_policy)


def test_a_damaged_policy_is_named(peer_policy, short, tmp_path):
    policy = shutil.copytree(peer_policy, tmp_path / "copy")
    pool = policy / f"cuts/{SPLIT - 1:03d}.bin"
    data = pool.read_bytes()
    for size in (0, 8, 100, len(data) // 2, len(data) - 40):
        pool.write_bytes(data[:size])
        with pytest.raises(forebay.InputError, match=r"002\.bin: it is (damaged|no file of)"):
            cuts_of(short, policy)
    pool.unlink()
    with pytest.raises(forebay.InputError, match=r"002\.bin: this file of the policy is missing"):
        cuts_of(short, policy)


def test_cuts_without_their_lags_make_the_bound_heuristic(short, tmp_path):
    long = chain(iterations=2).write(tmp_path / "long")
    with editing(long / "stages.json") as content:
        for stage in content["stages"]:
            stage["state_variables"]["inflow_lags"] = False
    run_peer(long)
    assert "left the inflow lags out" in cuts_of(short, long).caveat


def test_what_the_peers_form_cannot_hold_is_refused_by_name(tmp_path):
    def refusal(system, name, **options):
        run = forebay.run(
            system.write(tmp_path / name), tmp_path / f"{name}-run", iterations=8, **options
        )
        with pytest.raises(forebay.InputError) as caught:
            run.export(tmp_path / "out", format="novomodelo", cuts=system.dates[1])
        return str(caught.value)

    weeks = random_system(8, plants=2)
    weeks.dates[1:] = [date(2031, 3, 11), date(2031, 4, 1), date(2031, 5, 1)]
    assert "no state for: inflow_running of plant 0" in refusal(weeks, "weeks")
    floored = random_system(6, plants=2, method="truncation")
    floored.plants[0].final_floor = 0.9 * floored.plants[0].full
    floored.plants[0].start = floored.plants[0].full
    assert "feasibility cuts" in refusal(floored, "floored")
    rich = {"policy.terminal_water_value_per_hm3": {"plant 0": 5e6}}
    assert "is negative" in refusal(random_system(6, plants=2), "rich", settings=rich)
    assert not (tmp_path / "out").exists()


def test_an_export_says_what_it_needs(long_run, tmp_path, monkeypatch):
    with pytest.raises(forebay.InputError, match="Add --cuts DATE"):
        long_run.export(tmp_path, format="novomodelo")
    monkeypatch.setattr("forebay.questions.peer_export.find_bridge", lambda: None)
    with pytest.raises(forebay.InputError, match="uv tool install"):
        long_run.export(tmp_path, format="novomodelo", cuts=END)
