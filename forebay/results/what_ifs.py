"""Named simulations. Each is a small store of its own, in the run's `what_if` or `backtest`."""

from __future__ import annotations

import re
from typing import Any

from forebay.errors import refuse, suggest
from forebay.store.store import ROOT, Store

FOLDER, BACKTEST = "what_if", "backtest"
_NAME = re.compile(r"\w[\w.-]{0,63}")


def location_of(store: Store, name: str) -> str:
    if not _NAME.fullmatch(name):
        fix = "Use up to 64 letters, digits, dots, dashes and underscores, as in dry-2001"
        raise refuse("what-if", "", f"'{name}' cannot be a name", fix)
    if name == BACKTEST:
        raise refuse("what-if", "", f"the name '{name}' is the backtest's", "Choose another")
    return f"{store.location}/{FOLDER}/{name}"


def backtest_location(store: Store) -> str:
    return f"{store.location}/{BACKTEST}"


def policy_stamp(store: Store) -> list[Any]:
    """Return what tells this policy from any other that the store has held or will hold."""
    marker = store.steps.get("train", {})
    return [marker.get(key) for key in ("inputs", "iterations", "lower_bound")]


def named(store: Store) -> dict[str, Store]:
    """Return the finished simulations, whether stale or not."""
    keys = (key.split("/") for key in store.objects.sizes(FOLDER))
    names = sorted(parts[1] for parts in keys if parts[2:] == [ROOT] and _NAME.fullmatch(parts[1]))
    stores = {name: Store(f"{store.location}/{FOLDER}/{name}") for name in names}
    return {name: own for name, own in stores.items() if "simulate" in own.steps}


def is_stale(store: Store, what_if: Store) -> bool:
    return bool(what_if.steps["simulate"]["policy"] != policy_stamp(store))


def current(store: Store) -> dict[str, Store]:
    return {name: own for name, own in named(store).items() if not is_stale(store, own)}


def backtest_store(store: Store) -> Store | None:
    """Return the backtest, if there is one of the present policy."""
    if store.objects.get(f"{BACKTEST}/{ROOT}") is None:
        return None
    own = Store(backtest_location(store))
    return own if "simulate" in own.steps and not is_stale(store, own) else None


def simulation_store(store: Store, name: str | None) -> Store:
    """Return the store of the named simulation or, without a name, the run's own."""
    if name is None:
        return store
    if name == BACKTEST:
        if (own := backtest_store(store)) is None:
            problem = "there is no backtest of its present policy"
            raise refuse(store.location, "", problem, "Run `forebay backtest` first")
        return own
    known = named(store)
    if name not in known:
        fix = suggest(name, known) if known else "Make one with `forebay what-if`"
        raise refuse(store.location, "", f"there is no what-if '{name}'", fix)
    if is_stale(store, known[name]):
        problem = f"the what-if '{name}' is stale, since the policy has changed"
        raise refuse(store.location, "", problem, "Run `forebay what-if` again")
    return known[name]
