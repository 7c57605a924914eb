"""Settings given to a single step, which are checked as those given with the case were."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from forebay.arrays import from_group
from forebay.case.additions.schema import Sections
from forebay.case.boundary_cuts import DatedCuts
from forebay.case.ending import EndValues
from forebay.case.review.consistency import review
from forebay.case.review.remedies import review_prices
from forebay.case.settings.layers import nested, report_unused, with_overrides
from forebay.case.settings.schema import Settings
from forebay.case.short_form.reading import SECTIONS
from forebay.errors import InputError, refuse
from forebay.files.findings import Findings
from forebay.files.origins import OVERRIDES, Origins
from forebay.pipeline.observer import Observer
from forebay.store.fitted import stored_case
from forebay.store.latest import real_name
from forebay.store.store import Store


def overridden(store: Store, overrides: Mapping[str, Any]) -> Settings:
    """Return the store's settings with a step's overrides."""
    read_with_case = SECTIONS if store.origins.short else Sections.model_fields
    for key in overrides:
        if key.partition(".")[0] in read_with_case:
            raise _too_late(key)
    stored = with_overrides(store.attrs["settings"], {})
    settings = with_overrides(store.attrs["settings"], _with_real_names(overrides))
    if settings.tables != stored.tables:
        raise _too_late("tables")
    policy, before = settings.policy, stored.policy
    if policy.mode == "warm_start" and (policy.mode, policy.path) != (before.mode, before.path):
        raise _too_late("policy.mode")
    return settings


def _with_real_names(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A pointer moves on, so a store that is given as `OUT/latest` is recorded by its own name."""
    named = dict(overrides)
    for key in named.keys() & {"policy.boundary.path", "policy.warm_start.path"}:
        if isinstance(named[key], str):
            named[key] = real_name(named[key])
    return named


def _too_late(key: str) -> InputError:
    problem = "this key is read with the case, and the validate step has run"
    return refuse(OVERRIDES, key, problem, "Give it to `forebay run` or `forebay validate`")


def review_overrides(
    store: Store, settings: Settings, overrides: Mapping[str, Any], observer: Observer | None
) -> None:
    """Raise the errors that the overrides cause, and bring the store's notices up to date.

    The step's own commit keeps them, as it keeps the settings.
    """
    case, marker = stored_case(store), store.steps["validate"]
    cuts = from_group(DatedCuts, store.read("boundary")) if "boundary" in store else None
    ending = EndValues.of(case, settings, cuts)

    def notices(chosen: Settings, origins: Origins, findings: Findings) -> list[str]:
        review(case, chosen, findings)
        review_prices(case, chosen, ending, findings)
        return list(map(str, origins.of_issues(findings.notices)))

    before = notices(with_overrides(store.attrs["settings"], {}), store.origins, Findings())
    origins, findings = store.origins.with_layer(OVERRIDES, nested(overrides)), Findings()
    report_unused(OVERRIDES, nested(overrides), findings)
    after = notices(settings, origins, findings)
    if findings.errors:
        raise InputError(*origins.of_issues(findings.errors))
    new = [text for text in after if text not in before]
    standing = [text for text in marker["notices"] if text in after or text not in before]
    marker |= {"origins": asdict(origins), "notices": list(dict.fromkeys(standing + new))}
    for text in new:
        (observer or Observer()).notice(text)
