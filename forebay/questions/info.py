"""What a run holds, how it was made and how far it got. It reads only what is committed."""

from __future__ import annotations

from typing import Any

from forebay.arrays import NONE
from forebay.components import registry
from forebay.pipeline.rules import stored_fingerprint
from forebay.questions import named_simulations
from forebay.questions.backtest.comparison_text import heading
from forebay.results.gap import gap_in_words
from forebay.results.stamps import simulation_stamp
from forebay.store.claims import is_held
from forebay.store.store import STEPS, Store
from forebay.wording import amount, counted

_UNFINISHED = {True: "under way", False: "stopped", None: "under way elsewhere, or stopped"}


def describe(store: Store) -> dict[str, Any]:
    steps = {step: {"state": _state(store, step)} | store.steps.get(step, {}) for step in STEPS}
    info = {"store": store.location, "format": store.attrs["forebay_format"], "steps": steps}
    info["running"] = is_held(store.objects)
    if "validate" in store.steps:
        start, end = (store.values(f"case/stage_{edge}") for edge in ("start", "end"))
        info["case"] = {
            "name": store.steps["validate"]["case"],
            "start": str(start[0]),
            "end": str(end[-1]),
            "cyclic": store.read("case").attrs["stage_cycle_start"] != NONE,
            "counts": {
                dim: len(store.values(f"case/{dim}"))
                for dim in ("stage", "node", *_nouns())
                if f"case/{dim}" in store
            },
        }
    if "train" in store.steps:
        steps["train"]["cuts"] = len(store.values("policy/cut_node"))
    if "prices" in store:
        info["price_levels"] = store.values("prices/price_level_name").tolist()
    if "regimes" in store:
        info["regimes"] = store.values("regimes/regime_name").tolist()
    if fingerprint := stored_fingerprint(store):
        info["rules"] = {"fingerprint": fingerprint}
    if backtest := named_simulations.last_backtest(store):
        if reason := named_simulations.staleness(store, backtest):
            info["stale_backtest"] = reason
        else:
            info["backtest"] = _backtest(backtest.steps["simulate"])
    info["what_ifs"] = {
        name: _what_if(store, own) for name, own in named_simulations.named(store).items()
    }
    return info | {key: store.attrs.get(key, {}) for key in ("versions", "settings")}


def _nouns() -> dict[str, str]:
    return {own.name: own.title or own.noun for own in registry.COMPONENTS if own.noun}


def _backtest(marker: dict[str, Any]) -> str:
    text = heading(marker["comparison"])
    runs = [policy["store"] for policy in marker["comparison"]["policies"] if "store" in policy]
    if len(runs) > 1 and "against" not in marker:
        text += f" An earlier release made it, and cannot tell if {runs[1]} has changed since."
    return text


def _what_if(store: Store, own: Store) -> dict[str, Any]:
    marker, settings = own.steps["simulate"], simulation_stamp(store)
    return marker | {
        "stale": bool(named_simulations.staleness(store, own)),
        "simulation_settings_changed": marker.get("simulation_settings", settings) != settings,
    }


def _state(store: Store, step: str) -> str:
    if step in store.steps:
        return "done" if store.steps[step].get("finished", True) else "unfinished"
    begun = any(store.objects.sizes(folder) for folder in STEPS[step])
    return "unfinished" if begun else "not run"


def facts(info: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the description as labelled lines."""
    rows = []
    if case := info.get("case"):
        counts = case["counts"]
        horizon = f"{counted(counts['stage'], 'stage')} from {case['start']} to {case['end']}"
        if counts["node"] > counts["stage"]:
            horizon += f", {counts['node']} nodes"
        if case["cyclic"]:
            horizon += ", in a cycle"
        parts = [counted(counts[dim], noun) for dim, noun in _nouns().items() if counts.get(dim)]
        rows += [
            ("Case", case["name"]),
            ("Horizon", horizon),
            ("System", ", ".join(parts)),
        ]
    for step, marker in info["steps"].items():
        state = marker["state"].replace("unfinished", _UNFINISHED[info["running"]])
        details = _training(marker) if step == "train" else _simulation(marker)
        rows.append((step.capitalize(), f"{state}: {details}" if details else state))
    for name, marker in info["what_ifs"].items():
        state = "stale, since the policy has changed" if marker["stale"] else _simulation(marker)
        if marker["simulation_settings_changed"] and not marker["stale"]:
            state += "; the run's simulation settings have changed since"
        rows.append(("What if", f"{name} ({marker['about']}): {state}"))
    if "price_levels" in info:
        rows.append(("Price levels", ", ".join(info["price_levels"])))
    if "regimes" in info:
        rows.append(("Regimes", ", ".join(info["regimes"])))
    if "rules" in info:
        rows.append(("Rules", f"in Python, with the fingerprint {info['rules']['fingerprint']}"))
    if "backtest" in info:
        rows.append(("Backtest", info["backtest"]))
    if "stale_backtest" in info:
        rows.append(("Backtest", f"stale, since {info['stale_backtest']}"))
    if settings := info["settings"]:
        if settings.get("note"):
            rows.append(("Note", settings["note"]))
        seeds = {"all": settings["seed"], "tree": settings["training"]["tree_seed"]}
        chosen = [f"{name} {seed}" for name, seed in seeds.items() if seed is not None]
        selection = settings["training"]["selection"]
        passes = selection.get("forward_passes")
        method = f"{passes} forward passes" if passes else "the whole tree"
        negative = settings["modeling"]["inflow_non_negativity"]["method"]
        rows.append(
            ("Method", f"{method}, {settings['engine']['cuts']} cuts, negative inflow: {negative}")
        )
        if chosen:
            rows.append(("Seeds", ", ".join(chosen)))
    if caveat := info["steps"]["train"].get("bound_caveat"):
        rows.append(("Bound", f"heuristic: {caveat}"))
    if boundary := info["steps"]["train"].get("boundary"):
        rows.append(("Boundary", boundary))
    if versions := info["versions"]:
        rows.append(("Made with", ", ".join(f"{name} {v}" for name, v in versions.items())))
    notices = [text for marker in info["steps"].values() for text in marker.get("notices", [])]
    return rows + [("Notice", text) for text in notices]


def _training(marker: dict[str, Any]) -> str:
    if "iterations" not in marker:
        return ""
    text = f"{counted(marker['iterations'], 'iteration')} in {marker['train_seconds']:.1f} s"
    text += f", {counted(marker['cuts'], 'cut')}"
    if marker["lower_bound"] is not None:
        kind = "heuristic" if marker["bound_is_heuristic"] else "lower"
        text += f", {kind} bound {amount(marker['lower_bound'])}"
    if gap := gap_in_words(marker):
        text += f", gap {gap}"
    return text + (f", stopped by {marker['stopped_by']}" if marker.get("stopped_by") else "")


def _simulation(marker: dict[str, Any]) -> str:
    if "scenarios" not in marker:
        return ""
    interval = f" +/- {amount(marker['half_width'])}" if marker["half_width"] else ""
    cost = f"mean cost {amount(marker['mean_cost'])}{interval}"
    return f"{counted(marker['scenarios'], 'scenario')}, {cost}"
