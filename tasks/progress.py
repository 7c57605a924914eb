"""Tells an attempt that got somewhere from one that only failed."""

from __future__ import annotations

from forebay.errors import ForebayError
from forebay.results.resumption import scenarios_done
from forebay.store.store import Store

_ITERATIONS = "convergence/iteration"


def progress_of(location: str) -> int:
    """Count a store's steps, iterations and scenarios; 0 if there is none, or it cannot be read."""
    try:
        store = Store(location)
        iterations = len(store.values(_ITERATIONS)) if _ITERATIONS in store else 0
        return len(store.steps) + iterations + scenarios_done(store)
    except (ForebayError, OSError):
        return 0
