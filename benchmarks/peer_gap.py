"""The gap of Novomodelo's cuts, measured as Forebay's are, on the same openings."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import peer
from forebay import pipeline
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Stored, settings_for
from forebay.sddp.branching import Departures, branch_out
from forebay.sddp.gap import GapMeter, Survey
from forebay.sddp.policy import Policy
from forebay.sddp.pools import Cuts
from forebay.sddp.units import FUTURE_COST
from forebay.study.graph import Model
from forebay.study.states import describe_states

SEED = 42
_KINDS = {0: "storage", 1: "inflow_lag", 2: "commitment"}  # by the peer's entity type
_SAME_BOUND = 1e-4


class PeerTrial(NamedTuple):
    iterations: tuple[int, ...]  # after which the gap is measured
    paths: int


TRIALS = {"brazil-4": PeerTrial((6, 12, 25, 50), 64), "national-12-dry": PeerTrial((4, 8), 16)}


def _trained(case: str) -> dict[str, Any]:
    """Return the peer's history and cuts, from its fastest setting. They are kept for reuse."""
    record = peer.WORK / "peer" / f"{case}-{SEED}-cuts.json"
    if not record.exists():
        record.parent.mkdir(parents=True, exist_ok=True)
        limit = {"type": "iteration_limit", "limit": TRIALS[case].iterations[-1]}
        overrides = {
            "training.cut_selection": {"selection": peer.SELECTIONS["level1"]},
            "training.stopping_rules": [limit],
            "training.scenario_source.seed": SEED,
            "simulation.enabled": False,
        }
        driver = Path(__file__).with_name("peer_gap_driver.py")
        command = [peer.PYTHON, "-I", driver, peer.CASES / case, record, json.dumps(overrides)]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return dict(json.loads(record.read_text()))


def _their_key(entity: dict[str, Any]) -> tuple[str, int, int]:
    """A commitment is known by its delivery date, since the peer keeps them in a ring."""
    kind = _KINDS[entity["entity_type"]]
    return (
        kind,
        entity["entity_id"],
        entity["interval_start" if kind == "commitment" else "subindex"],
    )


def _own_keys(model: Model, stage: int) -> list[tuple[str, int, int]]:
    states = describe_states(model)
    keys = states.keys
    for column in np.flatnonzero(states.state_kind == "commitment").tolist():
        if not np.isnat(start := states.start_date[stage, column]):
            keys[column] = "commitment", keys[column][1], int(str(start).replace("-", ""))
    return [keys[column] for column in states.of_stage(stage)]


def _cuts(model: Model, pools: list[dict[str, Any]], iteration: int) -> Iterator[Cuts]:
    """Yield all that the peer had made by then, also those that its selection had set aside."""
    hydros = model.study.case.hydros
    initial_hm3 = dict(zip(hydros.id.tolist(), hydros.initial_storage_hm3, strict=True))
    for pool in pools:
        made = [cut for cut in pool["cuts"] if cut["iteration"] <= iteration]
        if not made:
            continue
        node, scale = pool["stage_id"], pool["cost_scale_factor"]
        place = {key: column for column, key in enumerate(_own_keys(model, node))}
        theirs = scale * np.array([cut["coefficients"] for cut in made])
        intercepts = scale * np.array([cut["intercept"] for cut in made])
        slopes = np.zeros((len(made), len(place)))
        for key, column in zip(map(_their_key, pool["entity_manifest"]), theirs.T, strict=True):
            kind, owner, _ = key
            if kind == "storage" and key not in place:  # it never changes, so it is no state here
                intercepts += column * initial_hm3[owner]
            elif column.any():
                slopes[:, place[key]] = column
        unknown = np.full(slopes.shape, np.nan)
        yield Cuts(node, np.full(len(made), FUTURE_COST), intercepts, slopes, unknown)


def _bound(policy: Policy) -> float:
    graph = policy.graph
    start = Departures.start(graph, 0.0)
    first = graph.branches[start.node]
    values = branch_out(graph, start, np.ones((1, len(first.child)), bool), policy.solve).values[0]
    return float(first.risk.weights(values, first.probability) @ values)


def _points(case: str) -> Iterator[dict[str, Any]]:
    trained, trial = _trained(case), TRIALS[case]
    with tempfile.TemporaryDirectory() as folder, Compute() as compute:
        store = pipeline.sample(pipeline.fit(pipeline.validate(peer.CASES / case, folder)))
        stored = Stored.of(store, settings_for(store, "train", None)[0])
        model = stored.model()
        for iteration in trial.iterations:
            policy = Policy(model.graph, stored.options(model), compute.executor())
            for cuts in _cuts(model, trained["pools"], iteration):
                policy.add(cuts)
            theirs, bound = trained["history"][iteration - 1], _bound(policy)
            if abs(bound / theirs["lower_bound"] - 1) > _SAME_BOUND:
                raise RuntimeError(f"{case}: the cuts give {bound}, and the peer had {theirs}")
            plan = Survey(trial.paths, by_planes=False, seconds=0.0)
            found = GapMeter(policy).follow(plan, bound, [SEED])
            gap = {"gap": found.share, "gap_half_width": found.half_width_share}
            yield theirs | gap | {"gap_paths": found.paths, "bound_from_cuts": bound}


def measure(cases: tuple[str, ...] = tuple(TRIALS)) -> Iterator[str]:
    """Also write each case's points to `peer-gap-CASE.json`."""
    yield "| Case | Peer's iteration | Seconds | Processor seconds | Bound | Gap |"
    yield "| --- | --- | --- | --- | --- | --- |"
    for case in cases:
        points = list(_points(case))
        (peer.WORK / f"peer-gap-{case}.json").write_text(json.dumps(points, indent=1))
        for point in points:
            yield (
                "| `{case}` | {iteration} | {seconds:.0f} | {cpu_seconds:.0f} | {lower_bound:.4g}"
                " | {gap:.0%} ± {gap_half_width:.0%} |"
            ).format(case=case, **point)


if __name__ == "__main__":
    print(*measure(tuple(sys.argv[1:] or TRIALS)), sep="\n")
