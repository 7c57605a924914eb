"""Named simulations. Each is a small store of its own, in the run's `what_if` or `backtest`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from forebay.errors import refuse, suggest
from forebay.results.stamps import why_stale
from forebay.store.store import REPORT, ROOT, Store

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


@contextmanager
def made_anew(store: Store, location: str, *, may_resume: bool = False) -> Iterator[Store]:
    """Yield the empty store of a what-if or backtest, in place of any earlier one.

    With `may_resume`, what an unfinished one has written is left for the caller to judge.
    """
    with Store(location, create=True).claimed() as target:
        if "simulate" in target.steps:
            store.objects.delete([REPORT])  # it may show the earlier one
        if "simulate" in target.steps or not may_resume:
            target.discard_from("simulate")
        yield target


def named(store: Store) -> dict[str, Store]:
    """Return the finished simulations, whether stale or not."""
    keys = (key.split("/") for key in store.objects.sizes(FOLDER))
    names = sorted(parts[1] for parts in keys if parts[2:] == [ROOT] and _NAME.fullmatch(parts[1]))
    stores = {name: Store(f"{store.location}/{FOLDER}/{name}") for name in names}
    return {name: own for name, own in stores.items() if "simulate" in own.steps}


def staleness(store: Store, own: Store) -> str | None:
    """Return why a what-if or backtest of this run no longer holds; None if it does."""
    return why_stale(store, own.steps["simulate"])


def current(store: Store) -> dict[str, Store]:
    return {name: own for name, own in named(store).items() if not staleness(store, own)}


def last_backtest(store: Store) -> Store | None:
    """Return the finished backtest, whether stale or not."""
    if store.objects.get(f"{BACKTEST}/{ROOT}") is None:
        return None
    own = Store(backtest_location(store))
    return own if "comparison" in own.steps.get("simulate", {}) else None


def backtest_store(store: Store) -> Store | None:
    """Return the backtest, unless it is stale."""
    own = last_backtest(store)
    return own if own and not staleness(store, own) else None


def simulation_store(store: Store, name: str | None) -> Store:
    """Return the store of the named simulation or, without a name, the run's own."""
    if name is None:
        return store
    if name == BACKTEST:
        problem = "there is no backtest of its present policy"
        if (own := last_backtest(store)) is None:
            raise refuse(store.location, "", problem, "Run `forebay backtest` first")
        if reason := staleness(store, own):
            problem += f": the last one is stale, since {reason}"
            raise refuse(store.location, "", problem, "Run `forebay backtest` again")
        return own
    known = named(store)
    if name not in known:
        fix = suggest(name, known) if known else "Make one with `forebay what-if`"
        raise refuse(store.location, "", f"there is no what-if '{name}'", fix)
    if reason := staleness(store, known[name]):
        problem = f"the what-if '{name}' is stale, since {reason}"
        raise refuse(store.location, "", problem, "Run `forebay what-if` again")
    return known[name]
