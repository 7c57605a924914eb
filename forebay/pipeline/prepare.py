"""The steps before training: validate, fit and sample."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from forebay.arrays import to_group
from forebay.case.boundary_cuts import DatedCuts
from forebay.case.loading import Validated
from forebay.case.review.consistency import check_horizon
from forebay.case.rolling.calendar import record_from_stage
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.planes import production_planes
from forebay.components.registry import case_from_group
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.hydrology.fitting import build_model
from forebay.hydrology.openings import build_openings
from forebay.hydrology.regimes.model import Regimes, with_neutral_flows, with_regime_nodes
from forebay.pipeline.earlier import as_it_was_read, has_earlier_model
from forebay.pipeline.inputs import (
    AS_WRITTEN,
    Overrides,
    Stored,
    StoreLike,
    as_store,
    case_as_written,
    digest,
    settings_for,
    simulation_hash,
    step_hashes,
)
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from forebay.pipeline.prices import store_price_chain
from forebay.pipeline.rules import require_same_rules
from forebay.store.store import STEPS, Store
from forebay.study.rules.naming import RulesLike

_PACKAGES = ("forebay", "highspy", "numpy", "scipy", "zarr")


def validate(
    case: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overrides: Overrides = None,
    overwrite: bool = False,
    observer: Observer | None = None,
    rules: RulesLike | None = None,
) -> Store:
    """Check a case and put it in a store. Steps whose inputs are unchanged stay as they are."""
    with validated(case, out, overrides, overwrite, observer or Observer(), rules) as store:
        return store


@contextmanager
def validated(
    case: str | os.PathLike[str],
    out: str | os.PathLike[str],
    overrides: Overrides,
    overwrite: bool,
    observer: Observer,
    rules: RulesLike | None = None,
) -> Iterator[Store]:
    """Run the validate step, and keep the store claimed for the steps that follow."""
    read, boundary = check(case, overrides, observer, rules)
    with Store(out, create=True).claimed() as store:
        notice = None
        if not overwrite:
            require_same_rules(store, read.case)
        if "train" in store.steps and not overwrite and has_earlier_model(store):
            read, notice = as_it_was_read(read, store)
        _put_case(store, Path(case).name, read, boundary, overwrite)
        if notice:
            observer.notice(str(notice))
        yield store


def _put_case(
    store: Store, case_name: str, read: Validated, boundary: DatedCuts | None, overwrite: bool
) -> None:
    groups = {"case": read.case.to_group()} | ({"boundary": to_group(boundary)} if boundary else {})
    if read.as_written:
        groups[AS_WRITTEN] = read.as_written.to_group()
    hashes = step_hashes(digest([group.digest() for group in groups.values()]), read.settings)
    changed = [
        step
        for step, marker in store.steps.items()
        if step != "simulate" and marker["inputs"] != hashes[step]
    ]
    if changed and "train" in store.steps and not overwrite:
        problem = f"it holds a run with other inputs, from the {changed[0]} step on"
        raise refuse(
            store.location,
            "",
            problem,
            "Choose another folder, or replace the run with --overwrite",
        )
    store.attrs["settings"] = read.settings.as_json()
    if overwrite or changed or not store.steps:
        store.discard_from(changed[0] if changed and not overwrite else "validate")
    elif "simulate" in store.steps and (
        store.steps["simulate"]["inputs"] != simulation_hash(store, hashes["simulate"])
    ):
        store.discard_from("simulate")
    if "train" not in store.steps and has_earlier_model(store):
        store.discard_from("fit")
    if "validate" not in store.steps:
        store.attrs["versions"] = {name: metadata.version(name) for name in _PACKAGES}
        for name, group in groups.items():
            store.write(name, group)
    marker = {
        "inputs": hashes["validate"],
        "case": case_name,
        "notices": list(map(str, read.notices)),
        "origins": asdict(read.origins),
    }
    store.commit("validate", marker)


def _begin(
    store: Store, step: str, overrides: Overrides, observer: Observer
) -> tuple[Settings, str] | None:
    """Return the step's settings and hash, or None if the store has its result already."""
    settings, inputs = settings_for(store, step, overrides, observer)
    if store.steps.get(step, {}).get("inputs") == inputs:
        observer.say(f"{step}: unchanged")
        return None
    store.discard_from(step)
    store.attrs["settings"] = settings.as_json()
    return settings, inputs


def _marker(store: Store, inputs: str, findings: Findings, observer: Observer) -> dict[str, Any]:
    texts = list(map(str, store.origins.of_issues(findings.notices)[:20]))
    for text in texts:
        observer.notice(text)
    return {"inputs": inputs, "notices": texts}


def fit(
    store: StoreLike,
    *,
    overrides: Overrides = None,
    observer: Observer | None = None,
    source: StoreLike | None = None,
) -> Store:
    """Fit the inflow model and the production planes, where the case does not give them.

    With `source`, copy them from that store, which must hold the same case and estimation settings.
    """
    with as_store(store).claimed() as store:
        observer = observer or Observer()
        if begun := _begin(store, "fit", overrides, observer):
            if source is None:
                _fit(store, *begun, observer)
            else:
                _copy_fit(store, as_store(source), *begun, observer)
    return store


def _copy_fit(
    store: Store, source: Store, settings: Settings, inputs: str, observer: Observer
) -> None:
    marker = source.require("fit")
    own, theirs = (
        step_hashes(holder.read("case").digest(), chosen)["fit"]
        for holder, chosen in ((store, settings), (source, settings_for(source, "fit", None)[0]))
    )
    if own != theirs:
        problem = "its inflow model was fitted to another case, or with other settings"
        raise refuse(source.location, "", problem, f"Let {store.location} fit its own")
    for name in STEPS["fit"]:
        if name in source:
            store.write(name, source.read(name))
    store.commit("fit", marker | {"inputs": inputs})
    observer.say(f"fit: taken from {source.location}")


def _fit(store: Store, settings: Settings, inputs: str, observer: Observer) -> None:
    case, findings = case_from_group(store.read("case")), Findings()
    regimes = _fit_regimes(store, case, settings, findings, observer)
    # A given matrix of transitions is the user's own climate, which may have another mean.
    keeps_mean = settings.regimes is not None and settings.regimes.transition is None
    mean_m3s = regimes.neutral_mean_m3s if regimes and keeps_mean else None
    written = case_as_written(store) or case
    model = build_model(with_neutral_flows(written, regimes), settings, findings, mean_m3s)
    store_price_chain(store, case, written, model, settings, findings, observer)
    store.write("inflow_model", to_group(model))
    store.write("production_planes", to_group(production_planes(case)))
    store.commit("fit", _marker(store, inputs, findings, observer))
    kind = f"PAR({model.order.max(initial=0)})"
    if model.annual_coefficient.any():
        kind += "-A"
    observer.say(f"fit: {kind} inflows, {'fitted to the history' if model.fitted else 'as given'}")


def _fit_regimes(
    store: Store, case: Case, settings: Settings, findings: Findings, observer: Observer
) -> Regimes | None:
    """Fit and store the regimes, and return them if there are several."""
    if settings.regimes is None:
        return None
    from forebay.hydrology.regimes.fit import fit_regimes

    with threadpool_limits(1):
        residual = settings.modeling.inflow_residual
        regimes = fit_regimes(case, settings.estimation, settings.regimes, residual, findings)
    check_horizon(with_regime_nodes(case, regimes), settings, findings)
    findings.raise_errors()
    store.write("regimes", to_group(regimes))
    if len(regimes) == 1:
        observer.say(f"fit: one regime ({regimes.source}), which is the plain PAR model")
        return None
    chances = zip(regimes.regime_name, regimes.first_probability, strict=True)
    first = ", ".join(f"{name} {chance:.0%}" for name, chance in chances)
    observer.say(f"fit: {len(regimes)} regimes ({regimes.source}); in the first stage {first}")
    return regimes


def sample(
    store: StoreLike, *, overrides: Overrides = None, observer: Observer | None = None
) -> Store:
    """Draw the opening tree, or take it from the case."""
    with as_store(store).claimed() as store:
        observer = observer or Observer()
        if begun := _begin(store, "sample", overrides, observer):
            _sample(store, *begun, observer)
    return store


def _sample(store: Store, settings: Settings, inputs: str, observer: Observer) -> None:
    stored, findings = Stored.of(store, settings), Findings()
    dynamics, written = stored.dynamics(findings), stored
    if whole := case_as_written(store):
        written = replace(stored, case=whole, boundary=None)
        dynamics = written.dynamics(Findings())
    openings = build_openings(written.neutral_case, stored.inflow_model, dynamics, settings)
    openings = record_from_stage(openings, len(written.case.stages) - len(stored.case.stages))
    store.write("openings", to_group(openings))
    store.commit("sample", _marker(store, inputs, findings, observer))
    counts = sorted({int(openings.count.min()), int(openings.count.max())})
    observer.say(f"sample: {' to '.join(map(str, counts))} openings a stage")
