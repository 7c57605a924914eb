"""Simulating a stored policy on other inflows, from another storage or in a changed system, under a name."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from forebay import ceilings
from forebay.case.settings.schema import SampledScenarios, Scheme, Settings
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import Stored, digest, settings_for
from forebay.pipeline.observer import Observer
from forebay.pipeline.simulate import DEFAULT_SCENARIOS, Scenarios, follow
from forebay.questions import named_simulations
from forebay.questions.choices import Storage, storages_hm3
from forebay.questions.what_if import series
from forebay.questions.what_if.system import changed_system
from forebay.questions.what_if.terms import terms_of
from forebay.results.changes import CHANGES, KINDS, NOT_TRAINED_FOR, START, untrained_warning
from forebay.results.checks import checks_of
from forebay.results.stamps import policy_stamp, simulation_stamp
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.states import describe_states


@dataclass(frozen=True)
class Changes:
    """What differs from the run's own simulation."""

    inflows: Any = None  # a file, or the values themselves
    history: bool | Sequence[int] = False
    fresh: bool = False
    storage: Storage = None
    scenarios: int | None = None
    seed: int | None = None
    # As `terms_of` reads them.
    load: Any = None
    fuel_price: Any = None
    outage: Any = None

    @property
    def inflows_given(self) -> bool:
        return self.inflows is not None or self.history is not False

    def check(self) -> None:
        if (self.inflows is not None) + (self.history is not False) + self.fresh > 1:
            problem = "--inflows, --history and --fresh each set the inflows"
            raise refuse("what-if", "", problem, "Keep one of them")
        if self.scenarios is not None and self.inflows_given:
            problem = "each given series or year is one scenario"
            raise refuse("--scenarios", "", problem, "Remove it")
        if self.scenarios is not None and not 1 <= self.scenarios <= ceilings.SCENARIOS:
            fix = f"Give 1 to {ceilings.SCENARIOS:,}"
            raise refuse("--scenarios", "", f"{self.scenarios:,} is out of range", fix)


def what_if(
    store: Store,
    name: str,
    changes: Changes,
    compute: Compute | None = None,
    observer: Observer | None = None,
) -> Store:
    """Simulate, in place of any earlier what-if of this name. The run itself is only read."""
    with store.naming_own_files():
        return _what_if(store, name, changes, compute, observer or Observer())


def _what_if(
    store: Store, name: str, changes: Changes, compute: Compute | None, observer: Observer
) -> Store:
    location = named_simulations.location_of(store, name)
    changes.check()
    stored = Stored.of(store, _settings(settings_for(store, "simulate", None)[0], changes))
    storages = storages_hm3(stored.case, changes.storage)
    terms = [term for what in KINDS for term in terms_of(what, getattr(changes, what))]
    system = changed_system(_starting_at(stored.case, storages), terms)
    stored = replace(stored, case=system.case)
    model, policy = stored.model(outputs=True), StoredPolicy(store)
    if describe_states(model).keys != policy.states.keys:
        problem = "this storage changes which plants have a reservoir"
        raise refuse("--storage", "", problem, "Change it in the case, and train again")
    scenarios, inflows = _scenarios(stored, Scenarios.of(stored, model), changes, observer)
    about = [inflows, *_storage_words(stored.case, storages), *system.words]
    if changes.seed is not None:
        about.append(f"seed {changes.seed}")
    facts: dict[str, Any] = {
        "policy": policy_stamp(store),
        "simulation_settings": simulation_stamp(store),
        "about": ", ".join(about),
        START: stored.case.hydros.initial_storage_hm3.tolist(),
    }
    if terms:
        facts |= {CHANGES: list(map(asdict, system.changes)), NOT_TRAINED_FOR: system.titles}
        facts["about"] += "; the policy was not trained for these changes"
        given = digest(scenarios.given, facts[CHANGES])
        scenarios = replace(scenarios, given=given, warning=untrained_warning(facts))
        # Floors that were derived from dearer fuel could rise above the cuts, and void them.
        graph = replace(model.graph, trained_floors=policy.layout["node_floor_cost"])
        model = replace(model, graph=graph)
    with named_simulations.made_anew(store, location, may_resume=True) as target:
        results = follow(stored, model, scenarios, target, compute, observer)
        if changes.inflows_given:
            results["half_width"] = None  # chosen series are no random sample
        target.commit("simulate", facts | results)
    if scenarios.warning:
        observer.notice(scenarios.warning)
    for check in checks_of(target):
        if check.holds is False:
            observer.notice(f"what if {name}: a check fails. {check.title}: {check.detail}")
    return target


def _settings(settings: Settings, changes: Changes) -> Settings:
    source, selection = settings.simulation_source, settings.simulation.selection
    if changes.fresh or changes.inflows_given:
        scheme = Scheme(scheme="out_of_sample" if changes.fresh else "in_sample")
        source = source.model_copy(update={"inflow": scheme})
    if changes.fresh or changes.inflows_given or changes.scenarios:
        count = changes.scenarios or getattr(selection, "num_scenarios", DEFAULT_SCENARIOS)
        selection = SampledScenarios(method="sampled", num_scenarios=count)
    simulation = settings.simulation.model_copy(
        update={"scenario_source": source, "selection": selection}
    )
    seed = settings.seed if changes.seed is None else changes.seed
    return settings.model_copy(update={"simulation": simulation, "seed": seed})


def _starting_at(case: Case, storages: dict[int, float]) -> Case:
    initial = case.hydros.initial_storage_hm3.astype(float)
    initial[list(storages)] = list(storages.values())
    return case.with_records(replace(case.hydros, initial_storage_hm3=initial))


def _scenarios(
    stored: Stored, usual: Scenarios, changes: Changes, observer: Observer
) -> tuple[Scenarios, str]:
    """Return the scenarios, and their inflows in words."""
    case, findings = stored.case, Findings()
    if changes.inflows is not None:
        from forebay.questions.what_if import arguments as given_inflows

        given, words = given_inflows.read(case, usual.stages, changes.inflows, findings)
    elif changes.history is not False:
        years = None if changes.history is True else changes.history
        given = series.from_history(case, usual.stages, years, stored.inflow_model)
        listed = ", ".join(given.names) if len(given.names) <= 6 else f"{len(given.names)} years"
        words = f"the record's inflows starting in {listed}"
    else:
        return usual, "fresh inflows" if changes.fresh else "inflows drawn as in the run"
    for notice in stored.store.origins.of_issues(findings.notices):
        observer.notice(str(notice))
    if len(case.nodes.id) > len(case.stages) and not (stored.regimes or stored.prices):
        observer.notice("Nodes are drawn by their own probabilities, whatever the given inflows.")
    sampler = stored.on_given_flows(given.sampler(usual.sampler))
    flows = hashlib.sha256(given.inflow_m3s.tobytes()).hexdigest()
    return Scenarios(len(given.names), usual.stages, sampler, names=given.names, given=flows), words


def _storage_words(case: Case, storages: dict[int, float]) -> list[str]:
    if len(storages) <= 3:
        return [
            f"{case.hydros.name[plant]} starts at {hm3:g} hm3" for plant, hm3 in storages.items()
        ]
    dead, full = case.hydros.dead_storage_hm3, case.hydros.full_storage_hm3
    share = np.sum(case.hydros.initial_storage_hm3 - dead) / np.sum(full - dead)
    return [f"{len(storages)} storages changed, to start at {100 * share:.0f} % of useful volume"]
