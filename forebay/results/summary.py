"""A run's outcome in brief, which `--json` prints."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from forebay.results.checks import AUDIT, INFLOWS, checks_of
from forebay.results.gap import GAP_PATHS_SETTING, expected_cost
from forebay.results.paths import SimulatedPaths
from forebay.results.revenue import revenue_of
from forebay.results.stamps import COPIED
from forebay.results.verdict import on_convergence
from forebay.store.fitted import read_prices, stored_case
from forebay.store.store import Store
from forebay.wording import finite

_INNER_KEYS = ("inputs", "notices", GAP_PATHS_SETTING, AUDIT, INFLOWS, COPIED)


def summary_of(store: Store) -> dict[str, Any]:
    """Return what the store's steps have found so far, in values that JSON can hold."""
    summary: dict[str, Any] = {
        "status": "done",
        "store": store.location,
        "steps": list(store.steps),
        "notices": [text for marker in store.steps.values() for text in marker.get("notices", [])],
        "note": store.attrs.get("settings", {}).get("note"),
    }
    if "regimes" in store:
        summary["regimes"] = store.values("regimes/regime_name").tolist()
    if chain := read_prices(store):
        names = chain.price_level_name.tolist()
        summary["prices"] = {
            "levels": names,
            "first_probability": dict(zip(names, chain.first_probability.tolist(), strict=True)),
            "source": chain.source,
            "today": chain.today,
            "inflow_link": chain.link,
        }
        if "simulate" in store.steps:
            summary["revenue"] = revenue_of(SimulatedPaths(store, stored_case(store)))
    if "train" in store.steps:
        summary |= _public(store.steps["train"])
        summary["history"] = _history(store)
    if "simulate" in store.steps:
        summary["simulation"] = _public(store.steps["simulate"])
    if "train" in store.steps:
        if expected := expected_cost(store):
            summary["expected_cost"] = expected.cost
            summary["expected_cost_half_width"] = expected.half_width
            summary["expected_cost_source"] = expected.source
        summary["checks"] = [asdict(check) for check in checks_of(store)]
        summary["verdict"] = on_convergence(store).headline
    return summary


def _public(marker: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in marker.items() if key not in _INNER_KEYS}


def _history(store: Store) -> list[dict[str, Any]]:
    names = ("iteration", "seconds", "lower_bound")
    columns = [store.values(f"convergence/{name}").tolist() for name in names]
    return [
        {"iteration": iteration, "seconds": seconds, "lower_bound": finite(bound)}
        for iteration, seconds, bound in zip(*columns, strict=True)
    ]
