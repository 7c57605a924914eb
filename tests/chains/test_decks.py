"""Real decks through the real bridge."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import forebay
from benchmarks.decomp_case import curves_as_csv
from forebay.case import conversions
from forebay.case.bridge import Bridge
from forebay.case.decks import Deck
from forebay.cli.main import main
from forebay.files.access import local_files
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from tests.chains.cut_files import HOURS_A_MONTH, write_cut_files
from tests.chains.peer import needs_bridge
from tests.support.editing import problems
from tests.support.shared import CASES, needs_cases

pytestmark = [needs_bridge, needs_cases]
DECOMP = CASES / "decks" / "decomp-2024-05"
FURNAS = 6  # its code in the deck


def copied(source, folder):
    folder.mkdir(parents=True)
    for file in source.iterdir():
        shutil.copyfile(file, folder / file.name)
    return folder


def with_fj_line(deck, line):
    dadger = deck / "dadger.rv0"
    dadger.write_bytes(dadger.read_bytes().replace(b"\nFJ  polinjus.dat", b"\n" + line))
    return deck


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(conversions.VARIABLE, str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def conversions_made(monkeypatch):
    made, convert = [], Bridge.convert

    def counted(self, kind, deck, target, flags):
        made.append(flags)
        convert(self, kind, deck, target, flags)

    monkeypatch.setattr(Bridge, "convert", counted)
    return made


@pytest.fixture
def deck(tmp_path):
    return with_fj_line(copied(DECOMP, tmp_path / "my deck"), b"&")


def test_the_curves_that_the_bridge_cannot_read_are_named_with_the_fix():
    (message,) = problems(DECOMP)
    assert re.match(r"dadger.rv0, line 4856: .*polinjus.dat.*name a polinjus.csv.*put &", message)


def test_a_newave_deck_that_lacks_a_file_says_so_in_its_own_folder(tmp_path):
    deck = copied(CASES / "decks" / "newave-2023-10", tmp_path / "deck")
    (deck / "hidr.dat").unlink()
    (message,) = problems(deck)
    assert re.search(rf"not found in {re.escape(str(deck))}: hidr.dat.*convert newave", message)


def test_without_the_bridge_the_commands_are_given(deck, monkeypatch):
    monkeypatch.setattr("forebay.case.decks.find_bridge", lambda: None)
    (message,) = problems(deck)
    assert "uv tool install" in message
    assert f"convert decomp '{deck}' '{deck}-case' --no-fcf" in message


def test_a_deck_is_converted_once(deck, conversions_made, tmp_path, monkeypatch):
    monkeypatch.setenv(conversions.VARIABLE, str(tmp_path / "cache"))
    before = sorted(os.listdir(deck))
    script = (
        "import sys; from forebay.case.bridge import Bridge; from forebay.cli.main import main\n"
        "convert = Bridge.convert\n"
        "Bridge.convert = lambda *given: (print('converting'), convert(*given))\n"
        "sys.exit(main(['validate', sys.argv[1]]))"
    )
    both = [
        subprocess.Popen([sys.executable, "-c", script, deck], stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    said = b"".join(process.communicate()[0] for process in both)
    assert (said.count(b"converting"), said.count(b"The case is valid")) == (1, 2)
    assert sorted(os.listdir(deck)) == before

    moved = deck.rename(tmp_path / "elsewhere")
    (moved / "forebay.toml").write_text("seed = 5")
    read = check(moved, None, Observer())[0]
    assert (read.settings.seed, len(read.case.hydros.id), conversions_made) == (5, 166, [])
    assert "without ../newave/cortesh.dat and ../newave/cortes-006.dat" in str(read.notices)

    # Another deck or another bridge is converted anew, which fails at once without its registry.
    with monkeypatch.context() as patch:
        patch.setattr(Bridge, "version", lambda self: "0.24")
        patch.setattr(Deck, "_convert", lambda *_: {"anew": b""})
        assert Deck.of(local_files(moved), "decomp").converted(None) == {"anew": b""}
    (moved / "hidr.dat").write_bytes(b"")
    assert "bridge failed" in problems(moved)[0]
    assert len(list((tmp_path / "cache/decks").glob("*.zip"))) == 1


def test_a_key_beside_a_deck_may_name_a_table_in_its_folder(deck):
    pd.DataFrame({"date": ["2024-01-01"], "Wind": [0.25]}).to_excel(deck / "wind.xlsx", index=False)
    source = 'name = "Wind"\nbus = "0"\nmax_mw = 100\nprofile = "wind.xlsx"'
    (deck / "forebay.toml").write_text(f"[[sources]]\n{source}")
    sources = check(deck, None, Observer())[0].case.sources
    assert (sources.name[-1], set(sources.mean[:, -1])) == ("Wind", {0.25})


def test_a_damaged_conversion_is_not_used():
    file = conversions.keep("key", {"config.json": b"0123456789"})
    assert conversions.kept("key") == {"config.json": b"0123456789"}
    whole = file.read_bytes()
    for damaged in (b"", whole[:-30], whole.replace(b"0123456789", b"0123456780")):
        file.write_bytes(damaged)
        assert conversions.kept("key") is None


def test_conversions_are_kept_where_home_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "home").touch()  # not even root can make a folder in a file
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name in (conversions.VARIABLE, "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    with conversions.one_at_a_time("key"):
        assert conversions.keep("key", {"a": b"1"}).parents[1].name == f"forebay-{os.getuid()}"
    assert conversions.kept("key") == {"a": b"1"}
    monkeypatch.setenv(conversions.VARIABLE, str(tmp_path / "home"))
    assert conversions.keep("key", {"a": b"1"}) is None


def test_a_deck_ends_on_its_own_cut_files(tmp_path, conversions_made):
    deck = with_fj_line(copied(DECOMP, tmp_path / "decomp"), b"FJ  polinjus.csv")
    (deck / "polinjus.csv").write_text(curves_as_csv((deck / "polinjus.dat").read_text("latin-1")))
    codes = list(
        map(int, re.findall(r"^UH +(\d+)", (deck / "dadger.rv0").read_text("latin-1"), re.M))
    )
    storage, lags = np.zeros(len(codes)), np.zeros((len(codes), 12))
    storage[codes.index(FURNAS)], lags[codes.index(FURNAS), :3] = -50, [-3, -2, -1]
    write_cut_files(tmp_path / "newave", codes, [(4e6, storage, lags, -150.0)])

    store = tmp_path / "run"
    for command in (["validate", deck, "--out", store], ["fit", store], ["sample", store]):
        assert main(list(map(str, command))) == 0
    assert conversions_made == [[]]
    cuts = check(deck, None, Observer())[0].boundary
    assert (cuts.origin, cuts.date) == (str(deck), "2024-07-01")
    own = (cuts.state_name == "FURNAS") & (cuts.slope[0] != 0)
    found = dict(
        zip(cuts.state_start[own].astype(str), cuts.slope[0, own] / HOURS_A_MONTH, strict=True)
    )
    hm3 = HOURS_A_MONTH * 0.0036  # of one m3/s
    expected = {
        "2024-07-01": -50,
        "2024-06-01": -3 * hm3,
        "2024-05-01": -2 * hm3,
        "2024-04-01": -hm3,
    }
    assert found == pytest.approx(expected)
    fuel = cuts.state_kind == "commitment"
    hours = (cuts.state_end - cuts.state_start)[fuel] / np.timedelta64(1, "h")
    assert cuts.slope[0, fuel] == pytest.approx(-150 * hours)
    assert fuel.sum() == 18

    # Another ending replaces the deck's, which is then not imported.
    valued = {"policy.terminal_water_value_per_hm3": {"FURNAS": 1000}}
    assert len(check(deck, valued, Observer())[0].boundary.intercept) == 1
    assert conversions_made == [[], ["--no-fcf"]]


def test_a_newave_study_values_all_that_a_decomp_deck_leaves(deck, tmp_path, capsys):
    settings = {"simulation.enabled": False, "training.gap_paths": 0}
    long = forebay.run(CASES / "national-12", tmp_path / "long", iterations=1, settings=settings)
    table = tmp_path / "plants.csv"
    assert (
        main(["match", str(deck), "--boundary", long.location, "--out", str(table), "--json"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    pairs = {(row["term"], row["plant"]): row["boundary_plant"] for row in found["suggested"]}
    assert pairs.items() >= {
        (("thermal", "LUIZORMELO"), "LINHARES"),
        (("thermal", "SANTA CRUZ"), "ST.CRUZ NOVA"),
        (("thermal", "PSERGIPE I"), "P. SERGIPE I"),
        (("hydro", "MOXOTO"), "COMP PAF-MOX"),
        (("hydro", "P.AFONSO 4"), "COMP PAF-MOX"),
        (("transit", "TRES MARIAS"), "SOBRADINHO"),
        (("storage", "ITAIPU"), "I. SOLTEIRA"),
    }
    settings = {"policy.boundary.path": long.location, "policy.boundary.plants": str(table)}
    cuts = check(deck, settings, Observer())[0].boundary

    def slope(kind, name):
        return cuts.slope[:, (cuts.state_kind == kind) & (cuts.state_name == name)]

    assert np.array_equal(slope("transit", "QUEIMADO"), slope("storage", "SOBRADINHO"))
    assert slope("storage", "ITAIPU") == pytest.approx(0.5831 * slope("storage", "I. SOLTEIRA"))
    assert slope("commitment", "PSERGIPE I").min() < 0
