"""Decks, Novomodelo's policies and tables of plants in a real object store."""

import pytest

from forebay.case.decks import Deck
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import case_files
from forebay.store.objects import Objects
from tests.chains.peer import needs_bridge, run_peer
from tests.chains.rivers import SPLIT, chain, renumbered
from tests.support.editing import editing
from tests.support.shared import CASES, needs_cases

pytestmark = needs_bridge


def upload(folder, url):
    objects = Objects(url)
    for file in (file for file in folder.rglob("*") if file.is_file()):
        objects.put(file.relative_to(folder).as_posix(), file.read_bytes())
    return objects


def test_a_case_finds_the_peers_policy_and_its_table_beside_it(s3, tmp_path):
    run_peer(chain(iterations=3).write(tmp_path / "long"))
    system = renumbered(chain().first(SPLIT))
    system.names[12] = "another"
    with editing(system.write(tmp_path / "short") / "config.json") as config:
        config["policy"] = {"boundary": {"path": "../long/output/policy", "plants": "../pairs.csv"}}
    (tmp_path / "pairs.csv").write_text("plant;boundary_plant\nanother;plant 0\n")
    upload(tmp_path, s3)
    remote, local = (check(f"{place}/short", None, Observer())[1] for place in (s3, tmp_path))
    assert remote.origin == f"{s3}/long/output/policy"
    assert remote.slope.tolist() == local.slope.tolist()
    assert remote.state_id.tolist() == local.state_id.tolist()


@needs_cases
def test_a_deck_is_converted_from_a_prefix(s3, tmp_path, monkeypatch):
    monkeypatch.setenv("FOREBAY_CACHE", str(tmp_path))
    objects = upload(CASES / "decks" / "decomp-2024-05", f"{s3}/decomp")
    objects.put("dadger.rv0", objects.get("dadger.rv0").replace(b"\nFJ ", b"\n&FJ "))
    case = check(f"{s3}/decomp", None, Observer())[0].case
    assert case.hydros.initial_storage_hm3[0] == pytest.approx(120 + 0.9852 * 672)

    cut_files = {"cortesh.dat": b"header", "cortes-006.dat": b"cuts"}
    for name, data in cut_files.items():
        Objects(f"{s3}/newave").put(name, data)
    deck = Deck.of(case_files(f"{s3}/decomp"), "decomp")
    assert deck.flags == []
    assert dict(deck.inputs()).items() >= {("cortesh.dat", b"header"), ("cortes.dat", b"cuts")}
