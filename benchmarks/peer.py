"""Novomodelo's runs, in the environment that `make peer` installs. Results are kept for reuse."""

from __future__ import annotations

import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
CASES = Path(os.environ.get("FOREBAY_CASES", ROOT.parent / "shared" / "cases"))
WORK = ROOT / "build" / "bench"
PYTHON = ROOT / ".peer" / "bin" / "python"
SEEDS = (42, 1, 2)
SELECTIONS: dict[str, dict[str, Any] | None] = {
    "none": None,
    "level1": {"method": "level1", "check_frequency": 1, "lookback_iterations": 10},
    "dynamic": {"method": "dynamic"},
}
# Its selection setting is chosen by a trial of this many iterations, on this case.
TRIALS = {
    "brazil-4": ("brazil-4", 50),
    "national-12-dry": ("national-12-dry", 5),
    "national-12": ("national-12-dry", 5),
}
# Where simulation is cheap, it has more scenarios than the case asks for.
MORE_SCENARIOS = {"brazil-4": 500}


def run_peer(case: Path, output: Path, overrides: dict[str, Any]) -> dict[str, Any]:
    driver = Path(__file__).with_name("peer_driver.py")
    command = [PYTHON, "-I", driver, case, output, json.dumps(overrides), str(time.time())]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1])
    return dict(json.loads(done.stdout.splitlines()[-1]))


def kept_run(name: str, case: Path, overrides: dict[str, Any]) -> dict[str, Any]:
    record = WORK / "peer" / f"{name}.json"
    if not record.exists():
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps(run_peer(case, record.with_suffix(""), overrides)))
    return dict(json.loads(record.read_text()))


def _selecting(selection: str) -> dict[str, Any]:
    return {
        "training.cut_selection": {"selection": SELECTIONS[selection]},
        "simulation.enabled": False,
    }


def fastest_selection(case: str) -> str:
    trial, iterations = TRIALS[case]
    limit = {"training.stopping_rules": [{"type": "iteration_limit", "limit": iterations}]}

    def seconds(selection: str) -> float:
        result = kept_run(
            f"{trial}-trial-{selection}", CASES / trial, _selecting(selection) | limit
        )
        return float(result["history"][-1]["seconds"])

    return min(SELECTIONS, key=seconds)


def training_run(case: str, seed: int) -> dict[str, Any]:
    """Train to the case's own iteration limit, and simulate."""
    selection = fastest_selection(case)
    overrides = _selecting(selection) | {
        "training.scenario_source.seed": seed,
        "training.tree_seed": seed,
        "simulation.scenario_source.seed": seed,
        "simulation.enabled": True,
    }
    if case in MORE_SCENARIOS:
        overrides["simulation.selection.num_scenarios"] = MORE_SCENARIOS[case]
    return kept_run(f"{case}-{seed}", CASES / case, overrides) | {"selection": selection}
