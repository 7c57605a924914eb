"""The whole national system with a valid bound: its gap, what that is made of, and its prices."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import forebay
from benchmarks import own, peer
from benchmarks.past import Past, past_of
from forebay.arrays import Array
from forebay.sddp.backward import CutMaker
from forebay.sddp.desk import Desk
from forebay.sddp.forward import Visit
from forebay.sddp.options import Effort
from forebay.sddp.passes import ForwardPass
from forebay.sddp.points import Points
from forebay.sddp.pools import SLOPES_FROM
from forebay.sddp.problem import labels
from forebay.store.policy import StoredPolicy

SECONDS, OPENINGS, GAP_PATHS = 1_800, 20, 12
_SETTINGS = (
    "--set=modeling.inflow_residual.distribution=multiplicative",
    "--set=modeling.inflow_non_negativity.method=penalty",
    "--set=training.scenario_source.inflow.scheme=in_sample",
    "--set=training.gap_paths=0",
)
_HISTORY_YEARS = range(1931, 2012, 10)  # ten-year scenarios that cover the record once
_DISSECTED_PATHS, _DISSECTED_EVERY = 2, 5  # stages


def _trained() -> Path:
    case = peer.WORK / "cases" / "national"
    shutil.rmtree(case, ignore_errors=True)
    shutil.copytree(peer.CASES / "national", case, copy_function=shutil.copyfile)
    stages = json.loads((case / "stages.json").read_text())
    for stage in stages["stages"]:
        stage["num_openings"] = OPENINGS
    (case / "stages.json").write_text(json.dumps(stages))
    options = f"--time-limit={SECONDS}", "--no-simulate", *_SETTINGS
    return Path(own.run(case, "national-study", *options)["store"])


def _first_price_per_mwh(past: Past) -> float:
    """Return the first bus's price in the first stage, as a mean over its hours and openings."""
    graph = past.policy.graph
    node, every = graph.nodes[0], np.arange(len(graph.nodes[0].draws))
    state, lags = (
        np.tile(x, (len(every), 1)) for x in (graph.initial_state, graph.initial_exogenous)
    )
    inputs = node.process.inputs(lags[:1], node.draws[None])[0]
    (solved,) = past.policy.solve([Points.in_one_slot(0, state, lags, inputs, every)], keep=True)
    duals = np.vstack([whole.duals for whole in solved.solutions])
    rows = np.char.startswith(labels(node.problem.rows), "load_balance_0_")
    return float(duals[:, rows].sum(axis=1).mean() / past.model.study.case.stages.hours[0])


def progress(folder: Path) -> Iterator[str]:
    yield "| Minutes | Iteration | Bound, 10⁹ | First month's price, per MWh | Gap |"
    yield "| --- | --- | --- | --- | --- |"
    with past_of(folder) as past:
        history, since = past.store.read("convergence"), -1
        seconds = history["train_seconds"]
        for share in (1 / 30, 1 / 10, 1 / 3, 2 / 3, 1):
            at = min(int(seconds.searchsorted(share * seconds[-1])), len(seconds) - 1)
            past.advance(since, since := at + 1)
            gap = ""
            if share in (1 / 10, 1):
                found = past.gap(since, GAP_PATHS)
                gap = f"{found.share:.0%} ± {found.half_width_share:.0%}"
            figures = f"{history['lower_bound'][at] / 1e9:.1f} | {_first_price_per_mwh(past):.1f}"
            yield f"| {seconds[at] / 60:.0f} | {since} | {figures} | {gap} |"
        yield ""
        yield from _dissection(past)


def _residuals(desk: Desk, seed: int, trial_states: dict[int, Array]) -> Array:
    """Return a path's residuals at the highest cut's trial point, and on the way to its own state."""
    effort = Effort(relaxed=True, follow_risk=True, cautious=True)
    walk, total = ForwardPass(np.arange(1), effort, [seed])(desk), np.zeros(4)
    for node, states in trial_states.items():
        (visit,), rows = walk.visits[node], desk.cuts(node).rows.shared
        own_state, decided = np.append(visit.decided, visit.exogenous), visit.decided.shape[1]
        highest = int((rows[:, 1] + rows[:, SLOPES_FROM:] @ own_state).argmax())
        points = np.array([states[highest]] * 3 + [own_state], float)
        points[1, :decided], points[2, decided:] = own_state[:decided], own_state[decided:]
        at = Visit.at(desk.graph, node, points)
        CutMaker(desk).cut([at], Effort(relaxed=True), np.random.default_rng(seed))
        new = desk.made.cuts[-1]
        heights = new.intercept + (new.slopes * points).sum(axis=1)
        total += heights - rows[highest, 1] - points @ rows[highest, SLOPES_FROM:]
    return total


def _dissection(past: Past) -> Iterator[str]:
    kept = StoredPolicy(past.store)
    trial_states = {
        node: np.vstack(
            [c.trial_states for c in kept.cuts(kept.layout["cut_node"] == node, trial_states=True)]
        )
        for node in range(1, len(past.policy.graph.nodes) - 1, _DISSECTED_EVERY)
    }
    works = [
        partial(_residuals, seed=n, trial_states=trial_states) for n in range(_DISSECTED_PATHS)
    ]
    at_trial, storage, lags, whole = np.sum(past.policy.spread(works, 10.0), axis=0)
    yield "| The highest cut lies too low | Share of the residuals |"
    yield "| --- | --- |"
    yield f"| At its own trial point | {at_trial / whole:.0%} |"
    yield f"| For other storage | {(storage - at_trial) / whole:.0%} |"
    yield f"| For other past inflows | {(lags - at_trial) / whole:.0%} |"
    yield f"| For both together, beyond those | {(whole + at_trial - storage - lags) / whole:.0%} |"


def costs_on_record(folder: Path) -> Iterator[str]:
    costs = forebay.open_run(folder).what_if("record", history=_HISTORY_YEARS)["cost"]
    by_kind = costs.sum("stage").mean("scenario").to_series()
    yield "| Cost on the record, before discount | 10⁹ | Share |"
    yield "| --- | --- | --- |"
    for kind, cost in by_kind[by_kind != 0].sort_values(ascending=False).items():
        yield f"| {kind} | {cost / 1e9:.1f} | {cost / by_kind.sum():.0%} |"


def measure() -> Iterator[str]:
    folder = _trained()
    yield from progress(folder)
    yield ""
    yield from costs_on_record(folder)
