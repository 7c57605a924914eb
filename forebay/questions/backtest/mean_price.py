"""The rival of a policy with price levels: the same study, planned on each stage's mean price."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Group, from_group, to_group
from forebay.case.boundary_cuts import DatedCuts
from forebay.case.settings.layers import with_overrides
from forebay.parallel.compute import Compute
from forebay.pipeline.inputs import digest, step_hashes
from forebay.pipeline.observer import Observer
from forebay.pipeline.prepare import fit, sample
from forebay.pipeline.train import train
from forebay.store.store import STEPS, Store

FOLDER = "mean_price"
_ON_MEAN_PRICES = {
    "prices.levels": 1,
    "prices.initial": None,
    "policy.mode": "fresh",
    "policy.warm_start": None,
    "training.enabled": True,
    "simulation.enabled": False,
}


def train_on_mean_prices(
    store: Store, location: str, compute: Compute | None, observer: Observer
) -> Store:
    """Train by the run's own stopping rules, unless that store holds this policy already."""
    settings = with_overrides(store.attrs["settings"], _ON_MEAN_PRICES)
    groups = {name: store.read(name) for name in STEPS["validate"] if name in store}
    if "boundary" in groups:
        groups["boundary"] = _of_middle_level(groups["boundary"])
    inputs = step_hashes(digest([own.digest() for own in groups.values()]), settings)["validate"]
    with Store(location, create=True).claimed() as rival:
        held = rival.steps.get("validate", {}).get("inputs"), rival.attrs.get("settings")
        if held != (inputs, settings.as_json()):
            rival.discard_from("validate")
            rival.attrs |= {"settings": settings.as_json(), "versions": store.attrs["versions"]}
            for name, group in groups.items():
                rival.write(name, group)
            rival.commit("validate", store.steps["validate"] | {"inputs": inputs})
        observer.say(f"backtest: training on mean prices, in {rival.location}")
        fit(rival, observer=observer)
        sample(rival, observer=observer)
        train(rival, compute=compute, observer=observer, measure=False)
    return rival


def _of_middle_level(boundary: Group) -> Group:
    """One level cannot take a set of cuts for each."""
    cuts = from_group(DatedCuts, boundary)
    names = list(dict.fromkeys(cuts.regime))
    own = cuts.regime == names[len(names) // 2]
    middle = replace(
        cuts,
        regime=np.full(own.sum(), "", object),
        feasibility=cuts.feasibility[own],
        intercept=cuts.intercept[own],
        slope=cuts.slope[own],
    )
    return to_group(middle)
