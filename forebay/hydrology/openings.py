"""The opening tree: the equally likely noises of each stage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, array_over, ratio
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.uncertainty.reading import noise_slots
from forebay.hydrology.dynamics import Dynamics
from forebay.hydrology.history import Windows
from forebay.hydrology.model import InflowModel
from forebay.hydrology.noise import Noise, stream
from forebay.hydrology.step import Step

_TREE_STREAM = 1


@dataclass(frozen=True)
class Openings:
    stage: Array = array_over("stage")
    stage_start: Array = array_over("stage")
    count: Array = array_over("stage")
    noise: Array = array_over("stage opening series")  # NaN past a stage's count
    series_kind: Array = array_over("series")
    series_id: Array = array_over("series")
    series_name: Array = array_over("series")
    series_slot: Array = array_over("series")  # its entity_index in a file of openings, or NONE

    def of(self, stage: int) -> Array:
        return np.asarray(self.noise[stage, : self.count[stage]])

    def as_used(self, stage: int, step: Step) -> Array:
        """Return a stage's noise, adjusted so that multiplicative residuals keep their moments."""
        if step.multiplier is None:
            return self.of(stage)
        inflow, others = np.hsplit(self.of(stage), [len(step.base_m3s)])
        return np.hstack([step.multiplier.in_tree(inflow), others])


def build_openings(
    case: Case, model: InflowModel, dynamics: Dynamics, settings: Settings
) -> Openings:
    stages = case.stages
    if settings.training_source.openings_from_file:
        tree = [
            noise[: max(count, 1)]
            for noise, count in zip(case.scenarios.openings, stages.openings, strict=True)
        ]
    else:
        tree = _generate(case, model, dynamics, settings)
    noise = np.full((len(stages), max(map(len, tree)), case.series["ncs"].stop), np.nan)
    for padded, values in zip(noise, tree, strict=True):
        padded[: len(values)] = values
    parts = (case.hydros, case.buses, case.sources)
    slots = noise_slots(*parts, case.scenarios.external, settings)
    slot = np.full(noise.shape[2], NONE)
    slot[slots] = np.arange(len(slots))
    return Openings(
        stage=stages.id,
        stage_start=stages.start,
        count=np.array([len(values) for values in tree]),
        noise=noise,
        series_kind=np.repeat(
            np.array(list(case.series), object), [len(part.id) for part in parts]
        ),
        series_id=np.concatenate([part.id for part in parts]),
        series_name=np.concatenate([part.name for part in parts]),
        series_slot=slot,
    )


def _generate(
    case: Case, model: InflowModel, dynamics: Dynamics, settings: Settings
) -> list[Array]:
    stages, source, inflow = case.stages, settings.training_source, case.series["inflow"]
    noise, counts = Noise(case, model), stages.openings
    if "external" in source.schemes.values() and not case.nodes.declared:
        counts = np.minimum(counts, (~np.isnan(case.scenarios.external)).any(axis=2).sum(axis=1))
    historical = stages.sampling_method == "historical_residuals"
    residuals = []
    if historical.any():
        residuals = _residuals(Windows.of(case, model, source.years), dynamics)
    period = model.stage_start[-len(stages) :]
    tree: list[Array] = []
    for stage, count in enumerate(counts.tolist()):
        rng = np.random.default_rng(stream(settings.seeds["tree"], _TREE_STREAM, stages.id[stage]))
        values = np.zeros((max(count, 1), noise.width))
        same_period = stage and stages.season[stage] != NONE and period[stage] == period[stage - 1]
        if same_period and 1 < count == len(tree[-1]):
            # The weeks of a month share their openings.
            values = tree[-1]
        elif historical[stage]:
            chosen = rng.permutation(residuals[stage])[: len(values)]
            values = values[: len(chosen)]
            multiplier = dynamics.steps[stage].multiplier
            values[:, inflow] = multiplier.centred(chosen) if multiplier else chosen
        elif count > 1:
            values = noise.draw(stage, count, rng)
            values[:, inflow] = ratio(
                values[:, inflow] - values[:, inflow].mean(axis=0), values[:, inflow].std(axis=0)
            )
        tree.append(values)
    return tree


def _residuals(windows: Windows, dynamics: Dynamics) -> list[Array]:
    """Return, for each stage, the noise that reproduces each window from the study's own start."""
    every = np.arange(len(windows.years))
    state, found = np.tile(dynamics.initial, (len(every), 1)), []
    for stage, step in enumerate(dynamics.steps):
        inflow_m3s = windows.inflow_m3s(every, stage, stage)
        found.append(step.noise_of(step.expected_m3s(state), inflow_m3s))
        state = step.advance(state, inflow_m3s)
    return found
