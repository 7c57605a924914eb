"""Stamps that a kept result bears of what it was made from, and the check that they still hold."""

from __future__ import annotations

import hashlib
import os
from typing import Any

from forebay.errors import InputError, StorageError
from forebay.store.objects import is_url
from forebay.store.store import Store

COPIED = "copied_policy"  # the key of its source's stamp, in the marker of a policy taken over


def policy_stamp(store: Store) -> list[Any]:
    """Return what tells this policy from any other that the store has held or will hold."""
    marker = store.steps.get("train", {})
    # Equal inputs and iterations can give other cuts: from another warm start, or another release.
    cuts = store.values("policy/intercept").tobytes() if marker else b""
    facts = [marker.get(key) for key in ("inputs", "iterations", "lower_bound")]
    return [*facts, hashlib.sha256(cuts).hexdigest()[:20]]


def simulation_stamp(store: Store) -> dict[str, Any]:
    """Return the settings that a what-if takes over from the run's own simulation."""
    settings = store.attrs.get("settings", {}).get("simulation", {})
    return {key: settings.get(key) for key in ("selection", "scenario_source", "years")}


def rival_stamp(store: Store, rival: Store) -> dict[str, Any]:
    """Return the stamp of the run that a backtest in `store` is made against."""
    return {"store": rival.location, "seen_from": store.location, "policy": policy_stamp(rival)}


def why_stale(store: Store, marker: dict[str, Any]) -> str | None:
    """Return why the what-if or backtest with this marker no longer holds; None if it does."""
    if not _bears(marker["policy"], store):
        return "the policy has changed"
    if not (stamp := marker.get("against")):
        return None
    for location in _places_of_rival(store, stamp):
        try:
            holds = _bears(stamp["policy"], Store(location))
        except (InputError, StorageError, OSError):
            continue
        return None if holds else f"the policy that it was made against, in {location}, has changed"
    return f"the run that it was made against, {stamp['store']}, is gone or cannot be read"


def _bears(stamp: list[Any] | None, store: Store) -> bool:
    # The stamps of the first release end before the hash of the cuts.
    return stamp is not None and stamp == policy_stamp(store)[: len(stamp)]


def _places_of_rival(store: Store, stamp: dict[str, Any]) -> list[str]:
    """If this store was moved or copied, its rival may have come along."""
    rival, origin = stamp["store"], stamp["seen_from"]
    if origin == store.location or is_url(origin) != is_url(rival):
        return [rival]
    scheme, separator, path = store.location.rpartition("://")
    beside = os.path.normpath(os.path.join(path, os.path.relpath(rival, origin)))
    return [scheme + separator + beside, rival]
