"""Trains a case in memory under several engine settings, sparing a store for each."""

from forebay import pipeline
from forebay.case.settings.layers import with_overrides
from forebay.pipeline.inputs import Stored
from forebay.sddp import IterationLimit
from forebay.sddp.executors import Serial
from forebay.sddp.options import SHORTCUTS
from forebay.sddp.policy import Policy
from forebay.sddp.training import Trainer

# The textbook algorithm, each shortcut alone, and all of them, in single-cut and multi-cut.
VARIANTS = {
    "textbook": {"shortcuts": "off"},
    **{name: {"shortcuts": "off", name: True} for name in SHORTCUTS},
    "all": {"shortcuts": "on", "paths_per_unit": 1},
    "multi-cut": {"cuts": "multi"},
    "multi-cut, all": {"cuts": "multi", "shortcuts": "on"},
}


def prepared(case, out, **overrides):
    store = pipeline.validate(case, out, overrides=overrides)
    pipeline.fit(store)
    pipeline.sample(store)
    return Stored.of(store, with_overrides(store.attrs["settings"], {}))


def trainer_for(stored, model, engine, executor=None):
    settings = with_overrides(stored.settings.as_json(), {"engine": engine})
    options = Stored.of(stored.store, settings).options(model)
    return Trainer(
        Policy(model.graph, options, executor or Serial(), stored.sampler(simulating=False))
    )


def assert_every_variant_reaches(stored, optimum, rtol, iterations, spared=()):
    """Each must come within the tolerance, and never pass it, also in the iterations after that."""
    model, slack = stored.model(relax=True), rtol * abs(optimum)
    for name, engine in VARIANTS.items():
        if name in spared:
            continue
        settled = 0
        for done in trainer_for(stored, model, engine).iterate([IterationLimit(iterations)]):
            assert done.bound <= optimum + slack, f"{name}: a cut is invalid"
            settled += done.bound >= optimum - slack
            if settled == 3:
                break
        assert settled, f"{name}: stopped at {done.bound}, short of {optimum}"
