"""The checks that every run makes of itself, from the figures that its steps measured."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.sddp.estimates import mean_with_interval, relative_gap
from forebay.store.store import Store
from forebay.wording import amount, percent, significant

# The keys under which a step's marker keeps what it measured.
INFLOWS, AUDIT = "inflow_fidelity", "audit"
STATES = {True: "ok", False: "FAILS", None: "n/a"}
MOST_MISS = 1e-6  # of a balance, or between two exact costs
MOST_PENALTY_SHARE = 0.01
_MOST_NEGATIVE_SHARE = 0.02  # of generated flows, where the record has none
# Sampled costs may differ by this many half widths of a 95 % interval, so false alarms are rare.
_HALF_WIDTHS, _FEWEST_SCENARIOS, _FEWEST_PASSES = 2, 30, 5
_MULTIPLICATIVE = "--set modeling.inflow_residual.distribution=multiplicative"


@dataclass(frozen=True)
class Check:
    name: str
    title: str
    holds: bool | None  # None where there is nothing to judge by
    detail: str


def checks_of(store: Store) -> list[Check]:
    """Return those that the steps so far allow."""
    train, simulated = store.steps.get("train", {}), store.steps.get("simulate", {})
    found: list[Check] = []
    measured = simulated | train
    if INFLOWS in measured:
        found += _inflows(measured[INFLOWS], store.attrs["settings"]["modeling"])
    if audit := simulated.get(AUDIT):
        found += [_balance(*pair) for pair in audit["misses"].items()]
        found.append(_penalties(audit))
    if simulated and train.get("lower_bound") is not None:
        found.append(Check("simulated_cost", "Simulated cost", *_simulated_cost(store)))
    return found


def _is_near(statistic: dict[str, float], least_margin: float, errors: float) -> bool:
    margin = max(least_margin, errors * statistic["record_error"])
    return bool(abs(statistic["generated"] - statistic["record"]) <= margin)


def _inflows(fidelity: dict[str, Any] | None, modeling: dict[str, Any]) -> Iterator[Check]:
    if fidelity is None:
        yield Check("inflow_mean", "Mean inflow", None, "The inflows are not fitted to a record.")
        return
    yield _mean_inflow(fidelity, modeling)
    spread, drought = fidelity["spread"], fidelity["drought"]
    unjudged = "The record or the study is too short to tell, or there is one opening a stage."
    holds, detail = None, unjudged
    if spread:
        holds = _is_near(spread, 0.25 * spread["record"], 3)
        detail = f"Years vary by {_beside_record(spread)}."
    yield Check("inflow_spread", "Annual spread", holds, detail)
    holds, detail = None, unjudged
    if drought:
        holds = _is_near(drought, 0.05, 2.5)
        detail = f"One three-year span in twenty has under {_beside_record(drought)}."
        if drought["generated"] > drought["record"] + 0.01:
            detail += " So the policy is trained on milder droughts than the record's."
    yield Check("inflow_drought", "Three-year drought", holds, detail)


def _beside_record(statistic: dict[str, float]) -> str:
    generated, record = percent(statistic["generated"]), percent(statistic["record"])
    error = percent(statistic["record_error"])
    return f"{generated} of the mean; on record, {record} with a standard error of {error}"


def _mean_inflow(fidelity: dict[str, Any], modeling: dict[str, Any]) -> Check:
    mean, worst = fidelity["mean_m3s"], fidelity["worst_plant_mean_m3s"]
    change = relative_gap(mean["generated"], mean["record"])
    # The model is fitted to this very record, so it must match far closer than the record's error.
    holds = _is_near(mean, 0.02 * abs(mean["record"]), 0.5)
    detail = f"It is {percent(1 + change)} of the record's."
    if not _is_near(worst, 0.05 * abs(worst["record"]), 2):
        holds = False
        detail += (
            f" {fidelity['worst_plant']} gets {significant(worst['generated'])} m3/s, for"
            f" {significant(worst['record'])} on record."
        )
    negative, on_record = fidelity["generated_negative_share"], fidelity["record_negative_share"]
    truncates = modeling["inflow_non_negativity"]["method"].startswith("truncation")
    if negative and not on_record:
        holds = holds and negative <= _MOST_NEGATIVE_SHARE
        detail += f" The record has no negative flow, and the model {percent(negative)}."
        detail += f" To have none, use {_MULTIPLICATIVE}."
    elif truncates and on_record and not holds:
        detail += " The record has negative flows, which truncation fills with water."
    return Check("inflow_mean", "Mean inflow", holds, detail)


def _balance(matter: str, miss: float) -> Check:
    holds = miss <= MOST_MISS
    detail = "It closes everywhere, in every stage and scenario."
    if not holds:
        detail = f"It misses by up to {miss:.1e} of its largest term, so the results are unsound."
    return Check(f"{matter}_balance", f"{matter.capitalize()} balance", holds, detail)


def _penalties(audit: dict[str, Any]) -> Check:
    violations: dict[str, float] = {}
    others: dict[str, float] = {}
    for penalty in sorted(audit["penalties"], key=lambda penalty: -penalty["cost"]):
        shares = violations if penalty["is_violation"] else others
        shares[penalty["title"]] = penalty["cost"] / audit["gross_cost"]
    total = sum(violations.values())
    holds = total <= MOST_PENALTY_SHARE
    detail = "No limit is violated."
    if total > MOST_MISS:
        detail = f"Violations are {percent(total)} of the cost."
    if not holds:
        named = [title for title, share in violations.items() if share > MOST_PENALTY_SHARE]
        listed = (
            f"{title.lower()} {percent(violations[title])}" for title in named or [*violations][:1]
        )
        detail = f"{detail.removesuffix('.')}: {', '.join(listed)}."
        detail += " Penalties shape this plan and its prices."
    for title, share in others.items():
        if share > MOST_PENALTY_SHARE:
            detail += f" {title}, which is no violation, is {percent(share)}."
    return Check("penalty_share", "Penalties", holds, detail)


def is_on_tree(store: Store) -> bool:
    """Tell whether the simulation is a sample of the openings that the policy was trained on."""
    selection = store.attrs["settings"]["simulation"]["selection"] or {}
    drawn = store.values("simulation/opening") >= 0
    return selection.get("method") != "replay" and bool(drawn.all())


def _simulated_cost(store: Store) -> tuple[bool | None, str]:
    train, simulated = store.steps["train"], store.steps["simulate"]
    cost, bound, exact = simulated["mean_cost"], train["lower_bound"], train.get("upper_bound")
    lead = f"It is {amount(cost)}"
    if not is_on_tree(store):
        return None, f"{lead}, on other scenarios than training's, so the two do not compare."
    # Without an audit, a store's equal scenarios show that it has one path.
    is_whole = simulated.get(AUDIT, {}).get("whole_tree", simulated["half_width"] == 0)
    if exact is not None and is_whole and train["risk_neutral"]:
        if abs(gap := relative_gap(cost, exact)) <= MOST_MISS:
            return True, f"{lead}, which is just what training measured."
        return False, f"{lead}, {_from(gap)} the {amount(exact)} that training measured."
    if not is_whole and simulated["scenarios"] < _FEWEST_SCENARIOS:
        return None, f"{lead}; it takes {_FEWEST_SCENARIOS} scenarios to compare with training's."
    doubt = _HALF_WIDTHS * simulated["half_width"] + MOST_MISS * abs(cost)
    is_bound = train.get("risk_neutral") and not train["bound_is_heuristic"]
    if is_bound and cost + doubt < bound:
        fix = "Either a cut is invalid, or the scenarios miss rare and dear ones."
        return False, f"{lead}, surely under the lower bound of {amount(bound)}. {fix}"
    trained, half_width = _late_training_cost(store)
    if exact is not None and train["risk_neutral"]:
        trained, half_width = exact, 0.0
    elif train.get("gap_kind") == "unbiased" and train["policy_cost_half_width"] is not None:
        trained, half_width = train["policy_cost"], train["policy_cost_half_width"]
    if math.isnan(half_width):
        if is_bound:
            return True, f"{lead}, and not under the lower bound by more than sampling error."
        return None, f"{lead}. Training sampled no mean cost, and its bound is not one."
    if cost - trained > math.hypot(doubt, _HALF_WIDTHS * half_width):
        gap = relative_gap(cost, trained)
        return False, f"{lead}, surely {_from(gap)} the {amount(trained)} of training's own paths."
    return True, f"Within sampling error, it is no more than training's {amount(trained)}."


def _from(gap: float) -> str:
    return f"{percent(abs(gap))} {'above' if gap > 0 else 'below'}"


def _late_training_cost(store: Store) -> tuple[float, float]:
    """Return the mean cost of the later half of training's passes, and its half width."""
    source = store.attrs["settings"]["training"]["scenario_source"] or {}
    schemes = {(source.get(kind) or {}).get("scheme") for kind in ("inflow", "load", "ncs")}
    costs = store.values("convergence/sampled_cost")
    costs = costs[len(costs) // 2 :]
    costs = costs[~np.isnan(costs)]
    if len(costs) < _FEWEST_PASSES or schemes - {None, "in_sample"}:
        return math.nan, math.nan
    return mean_with_interval(costs)
