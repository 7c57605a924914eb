"""A store keeps the rules that it was made with, until it is overwritten."""

from __future__ import annotations

from forebay.components.core.case import Case
from forebay.components.registry import case_from_group
from forebay.components.rules.component import RULE, fingerprint
from forebay.errors import refuse
from forebay.store.store import Store


def stored_fingerprint(store: Store) -> str | None:
    """Return the hash of what rules added to the store's case; None if it has none."""
    if "validate" not in store.steps or f"case/{RULE.name}" not in store:
        return None
    return fingerprint(case_from_group(store.read("case")))


def require_same_rules(store: Store, case: Case) -> None:
    """Rules are no part of the case's folder, so they are easily forgotten in a second command."""
    stored, given = stored_fingerprint(store), fingerprint(case)
    if stored and not given:
        problem = f"it was made with rules in Python (fingerprint {stored}), and none are given now"
        fix = "Give them again with --rules, go on with `forebay train`, or drop them with --overwrite"
        raise refuse(store.location, "", problem, fix)
    if stored != given and "train" in store.steps:
        problem = "it holds a policy that was trained without these rules"
        if stored:
            problem += f": they have the fingerprint {given}, and its own {stored}"
        fix = "Choose another folder, or replace the run with --overwrite"
        raise refuse(store.location, "", problem, fix)


def require_rules_to_start_from(source: Store, case: Case) -> None:
    """A warm start goes on from another run, and must not shed its rules without a word."""
    if fingerprint(case) is None and (stored := stored_fingerprint(source)):
        problem = (
            f"it was trained with rules in Python (fingerprint {stored}), and this run has none"
        )
        fix = "Give them with --rules or, to go on without them, add --retrain"
        raise refuse(source.location, "", problem, fix)
