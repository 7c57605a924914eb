"""The backtest: policies run along the record, beside the best plan that hindsight allows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forebay import ceilings
from forebay.components.battery.cycle import STATE as BATTERY_STATE
from forebay.components.battery.records import batteries_of
from forebay.components.hydro.cascade import Cascade
from forebay.errors import refuse
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Stored, StoreLike, as_store, settings_for
from forebay.pipeline.observer import Observer
from forebay.questions import named_simulations
from forebay.questions.backtest import comparison, mean_price
from forebay.questions.backtest.known_inflows import with_known_inflows_on_record
from forebay.questions.backtest.recorded_prices import PricedReplay
from forebay.questions.backtest.replay import Replay, Span
from forebay.results.blocks import tabulated
from forebay.results.paths import SimulatedPaths
from forebay.results.recorder import Recorder
from forebay.results.stamps import policy_stamp, rival_stamp
from forebay.sddp.estimates import relative_gap
from forebay.sddp.foresight import best_plan
from forebay.sddp.points import OFF_TREE
from forebay.sddp.simulation import Decisions
from forebay.store.store import Store
from forebay.wording import counted, finite

Years = tuple[int, int]
_LP_ARRAYS = ("cost", "lower", "upper", "row_lower", "row_upper")


@dataclass(frozen=True)
class Trial:
    """How a backtest is made."""

    years: Years | None = None
    policy_year: int | None = None
    viterbi: bool = False
    foresight: bool = True


def backtest(
    store: StoreLike,
    trial: Trial,
    against: StoreLike | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """Backtest, in place of any earlier backtest, and return the comparison. Runs are only read.

    A run with price levels is by default set against one on mean prices, which is trained here.
    """
    store = as_store(store)
    with store.naming_own_files():
        rival = as_store(against) if against else None
        return _backtest(store, trial, rival, observer or Observer())


def _backtest(
    store: Store, trial: Trial, rival: Store | None, observer: Observer
) -> dict[str, Any]:
    replays = [_replay(store, trial)]
    if rival is None and len(replays[0].stored.prices or ()) > 1:
        with Compute() as compute:
            location = f"{store.location}/{mean_price.FOLDER}"
            rival = mean_price.train_on_mean_prices(store, location, compute, observer)
    if rival:
        replays.append(_replay(rival, trial))
    _check(replays, trial)
    stamps = {"policy": policy_stamp(store), "against": rival and rival_stamp(store, rival)}
    own, names = replays[0], _names(replays)
    runs = []
    for name, replay in zip(names, replays, strict=True):
        observer.say(f"backtest: {name}, over {counted(len(set(own.span.years)), 'year')}")
        runs.append(replay.decisions())
    worth, notes = _end_worth(own, runs[0]), _notes(replays, trial)
    entries = sum(problem.matrix.nnz for problem in own.problems)
    if trial.foresight and entries > ceilings.FORESIGHT_ENTRIES:
        notes.append(
            f"Perfect foresight is left out: its LPs have {entries:,} entries, over the limit of"
            f" {ceilings.FORESIGHT_ENTRIES:,}. To have it, choose fewer years."
        )
    elif trial.foresight:
        observer.say(f"backtest: {comparison.FORESIGHT}")
        runs.append(_foresight(own, worth, notes))
        names.append(comparison.FORESIGHT)
    with named_simulations.made_anew(store, named_simulations.backtest_location(store)) as target:
        _record(target, replays, runs, names)
        target.commit("simulate", {"policy": None})  # stale, until its figures are in
        found = comparison.compare(SimulatedPaths(target, own.stored.case), own.span.years, worth)
        for entry, replay in zip(found["policies"], replays, strict=False):
            entry["nmcrps"] = list(map(finite, replay.nmcrps()))
            entry |= {"store": replay.stored.store.location, "policy_year": replay.policy_year}
        found |= {"sample": _sample(replays), "viterbi": trial.viterbi, "notes": notes}
        target.commit("simulate", stamps | {"comparison": found})
    return found


def _replay(store: Store, trial: Trial) -> Replay:
    stored = Stored.of(store, settings_for(store, "simulate", None)[0])
    stored = replace(stored, case=with_known_inflows_on_record(stored.case, trial.policy_year))
    kind = PricedReplay if stored.prices else Replay
    return kind(stored, Span.of(stored.case, trial.years), trial.policy_year, trial.viterbi)


def _check(replays: list[Replay], trial: Trial) -> None:
    if trial.viterbi and not any(replay.stored.settings.regimes for replay in replays):
        raise refuse("--viterbi", "", "the policy has no regimes to decode", "Leave it out")
    own, *others = replays
    for other in others:
        if difference := _difference(own, other):
            location = own.stored.store.location
            problem = f"{difference} from that of {location}, so the two cannot be compared"
            fix = "Compare runs of one case that differ in their settings"
            raise refuse(other.stored.store.location, "", problem, fix)


def _difference(own: Replay, other: Replay) -> str | None:
    if not all(
        np.array_equal(vars(own.span)[key], value) for key, value in vars(other.span).items()
    ):
        return "its record differs"
    if not np.array_equal(own.model.graph.initial_state, other.model.graph.initial_state):
        return "its starting storage differs"
    if bool(own.stored.prices) != bool(other.stored.prices):
        return "its market differs"
    # Without prices, a stage has one LP in every year.
    for step in np.unique(own.nodes if own.stored.prices else own.stages, return_index=True)[1]:
        first, second = (
            replay.model.graph.nodes[replay.nodes[step]].problem for replay in (own, other)
        )
        same = all(np.array_equal(vars(first)[key], vars(second)[key]) for key in _LP_ARRAYS)
        if not same or (first.matrix != second.matrix).nnz:
            return "its system in the policy's year differs"
    return None if all(map(np.array_equal, own.inputs(), other.inputs())) else "its load differs"


def _names(replays: list[Replay]) -> list[str]:
    """Call the policies by their models or, if those are alike, by their stores."""

    def model_name(stored: Stored) -> str:
        if (chain := stored.prices) is not None:
            return counted(len(chain), "price level") if len(chain) > 1 else "mean price"
        return counted(len(stored.regimes), "regime") if stored.regimes else "PAR"

    options = (
        [model_name(replay.stored) for replay in replays],
        [replay.stored.store.location.rpartition("/")[2] for replay in replays],
        ["this run", "other run"],
    )
    return next(names for names in options if len(set(names)) == len(replays))


def _sample(replays: list[Replay]) -> str:
    shares = {replay.seen_share for replay in replays}
    if None in shares:
        return "with an inflow model that the case gives"
    return "held out" if shares == {0} else "in sample" if shares == {1} else "partly in sample"


def _notes(replays: list[Replay], trial: Trial) -> list[str]:
    notes = [replay.stored.settings.note or "" for replay in replays] + [replays[0].span.note]
    if any(replay.stored.regimes for replay in replays):
        notes.append(
            "Regimes are decoded by Viterbi, or given. That sees the future: no operator could do so."
            if trial.viterbi
            else "Each regime is filtered from the flows up to the month that is being operated."
        )
    if any(replay.stored.settings.regimes and not replay.stored.regimes for replay in replays):
        notes.append("With one regime, the policy is the PAR one. To try more, set regimes.count.")
    if replays[0].stored.prices:
        notes.append(
            "Every policy sells at the recorded prices, and knows a stage's price only in that stage."
        )
    if any(replay.cannot_see_ahead for replay in replays):
        notes.append(
            "The policy's year is the study's last, after which water is worth nothing, so it"
            " empties the reservoirs every year. Lengthen the study, or choose an earlier year."
        )
    return [note for note in dict.fromkeys(notes) if note]


def _end_worth(replay: Replay, run: list[Decisions]) -> comparison.EndWorth:
    """Return the mean value of water, and of energy in batteries, at the ends of the years."""
    ends = [run[step] for step in np.flatnonzero(replay.stages == replay.stages[-1])]
    solutions, duals = (
        np.vstack([vars(end)[key] for end in ends]) for key in ("solutions", "duals")
    )
    results = replay.model.outputs[replay.stages[-1]].evaluate(solutions, duals)
    per_hm3 = results["water_value_per_hm3"].mean(axis=0)
    per_mwh, case = np.zeros(0), replay.stored.case
    if batteries := batteries_of(case):
        last_block = case.stages.block_count[replay.stages[-1]] - 1
        per_mwh = results["battery_value_per_mwh"][..., last_block].mean(axis=0) * batteries.carries
    return comparison.EndWorth(per_hm3 * replay.model.study.derived(Cascade).stores, per_mwh)


def _foresight(replay: Replay, worth: comparison.EndWorth, notes: list[str]) -> list[Decisions]:
    model, problems = replay.model, replay.problems
    keys = model.state_keys[replay.stages[-1]]
    by_kind = {"storage": worth.per_hm3, BATTERY_STATE: worth.per_mwh}
    final_cost = np.array([-by_kind[k.kind][k.entity] if k.kind in by_kind else 0.0 for k in keys])
    with threadpool_limits(1):
        plan = best_plan(problems, replay.inputs(), model.graph.initial_state, final_cost)
    if (gap := relative_gap(plan.cost, plan.bound)) > 1e-6:
        notes.append(f"Perfect foresight stopped within {gap:.1e} of its optimum.")
    return [
        Decisions(
            node=node,
            paths=np.zeros(1, int),
            outcomes=np.array([OFF_TREE]),
            discount=np.ones(1),
            probability=np.ones(1),
            stage_costs=solution[None] @ lp.cost + lp.offset,
            future_costs=np.zeros(1),
            solutions=solution[None],
            duals=duals[None],
            state_duals=np.full((1, len(lp.state_out)), np.nan),
        )
        for node, lp, solution, duals in zip(
            replay.nodes, problems, plan.solutions, plan.duals, strict=True
        )
    ]


def _record(
    target: Store, replays: list[Replay], runs: list[list[Decisions]], names: list[str]
) -> None:
    """Write each policy as one scenario, with nothing discounted."""
    own, models = replays[0], [replay.model for replay in replays]
    models.append(replace(own.model, regimes=None))
    dates = own.span.start, own.span.end
    recorder = Recorder(
        target, own.model, own.stages, len(runs), names=np.array(names, object), dates=dates
    )
    steps = (
        [
            replace(made, paths=np.array([path]), discount=np.ones(1), future_costs=np.zeros(1))
            for path, made in enumerate(decisions)
        ]
        for decisions in zip(*runs, strict=True)
    )
    recorder.write(tabulated(recorder.start(len(runs)), range(len(runs)), steps, models))
    recorder.finish()
