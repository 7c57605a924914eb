"""Compares Forebay with Novomodelo: its schemas with the field table, and bounds on mixed cases."""

from __future__ import annotations

import argparse
import json
import logging
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import forebay
from benchmarks.field_table import documented_fields, schema_fields
from benchmarks.mixed_cases import write_mixed
from benchmarks.mixed_features import CORNERS, MIXED
from benchmarks.peer import PYTHON, ROOT

WORK = ROOT / "build" / "crosscheck"
TOLERANCE = 1e-6
# Bounds that differ are computed again with more iterations, in case either had not converged.
ITERATIONS = (20, 300)
Bound = float | str  # a lower bound, or why there is none


class Peer:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def ask(self, **request: Any) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return dict(json.loads(self._process.stdout.readline()))


def own_bound(case: Path, iterations: int) -> Bound:
    with tempfile.TemporaryDirectory() as store:
        try:
            return float(forebay.run(case, store, iterations=iterations, workers=1).lower_bound)
        except forebay.ForebayError as error:
            return " ".join(str(error).split())


def gap(ours: Bound, theirs: Bound) -> float:
    if isinstance(ours, str) or isinstance(theirs, str):
        return float("inf")
    return abs(ours - theirs) / abs(theirs)


def bounds(case: Path, peer: Peer) -> tuple[Bound, Bound]:
    for limit in ITERATIONS:
        rules = {"training.stopping_rules": [{"type": "iteration_limit", "limit": limit}]}
        pair = own_bound(case, limit), peer.ask(case=str(case), settings=rules)["bound"]
        if not TOLERANCE < gap(*pair) < float("inf"):
            break
    return pair


def check_fields(peer: Peer) -> bool:
    peer.ask(schemas=str(WORK / "schemas"))
    exported = {
        (path.name.removesuffix(".schema.json"), field)
        for path in (WORK / "schemas").glob("*.schema.json")
        for field in schema_fields(json.loads(path.read_text()))
    }
    missing = sorted(exported - documented_fields().keys())
    print(f"{len(exported)} fields in the schemas; not in docs/case.md: {missing or 'none'}")
    return bool(exported) and not missing


def check_mixed(seeds: range, peer: Peer) -> bool:
    uses, gaps = Counter[str](), []
    for seed in seeds:
        case = WORK / f"seed-{seed}"
        shutil.rmtree(case, ignore_errors=True)
        features = write_mixed(seed, case, MIXED)
        uses.update(features)
        ours, theirs = bounds(case, peer)
        gaps.append(gap(ours, theirs))
        if gaps[-1] > TOLERANCE:
            print(
                f"seed {seed}: Forebay {ours}; Novomodelo {theirs}; {' '.join(features)}",
                flush=True,
            )
    agreeing = [value for value in gaps if value <= TOLERANCE]
    print(
        f"{len(agreeing)} of {len(gaps)} cases agree to {TOLERANCE:g} (at worst {max(agreeing, default=0):.1e});"
        f" each of {len(uses)} features is in {min(uses.values(), default=0)} or more"
    )
    return len(agreeing) == len(gaps)


def show_corners(peer: Peer) -> None:
    for feature in CORNERS:
        for seed in (1, 2):
            case = WORK / f"{feature.__name__}-{seed}"
            write_mixed(seed, case, [feature], share=1)
            ours, theirs = bounds(case, peer)
            found = f"Forebay {ours}; Novomodelo {theirs}"
            print(f"{case.name}: {'the same' if gap(ours, theirs) <= TOLERANCE else found}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="how many cases")
    parser.add_argument("--corners", action="store_true", help="show the known corners instead")
    arguments = parser.parse_args()
    logging.getLogger("forebay").setLevel(logging.ERROR)
    command = [str(PYTHON), "-I", str(Path(__file__).with_name("crosscheck_driver.py"))]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        peer = Peer(process)
        if arguments.corners:
            show_corners(peer)
            return 0
        seeds = range(arguments.first, arguments.first + arguments.count)
        return 0 if all([check_fields(peer), check_mixed(seeds, peer)]) else 1


if __name__ == "__main__":
    sys.exit(main())
