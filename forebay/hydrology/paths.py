"""Forward paths that leave the opening tree: fresh noise, history, or external scenarios."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.settings.schema import ScenarioSource
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.hydrology.draws import Draws
from forebay.hydrology.history import Windows
from forebay.hydrology.model import InflowModel
from forebay.hydrology.noise import Noise
from forebay.sddp.graph import Detour


def node_draws(case: Case, node: int, noise: Array, source: ScenarioSource) -> Array:
    """Return a node's outcomes: its stage's openings, under its own scenario if it has one."""
    draws = Draws.of_noise(noise)
    if (scenario := case.nodes.scenario[node]) != NONE:
        values = case.scenarios.external[
            case.nodes.stage[node], positions(case.scenarios.external_id, scenario)
        ]
        for kind, scheme in source.schemes.items():
            if scheme == "external":
                draws.given[:, case.series[kind]] = values[case.series[kind]]
    return draws.pack()


class PathSampler:
    """Redraws the classes of data whose scheme is not in sample.

    With `replay`, path n takes the n-th window or scenario; otherwise each takes one at random.
    """

    def __init__(
        self, case: Case, model: InflowModel, source: ScenarioSource, replay: bool = False
    ) -> None:
        self._case, self._replay = case, replay
        self._schemes = {
            kind: scheme for kind, scheme in source.schemes.items() if scheme != "in_sample"
        }
        self._noise = Noise(case, model)
        historical = source.schemes["inflow"] == "historical"
        self.gives_inflow = historical or source.schemes["inflow"] == "external"
        self.windows = Windows.of(case, model, source.years) if historical else None
        exists = np.isfinite(case.scenarios.external).sum(axis=2) > 0
        self._scenarios = [np.flatnonzero(row) for row in exists]
        self._most_scenarios = int(exists.sum(axis=1).max())

    @property
    def library_size(self) -> int:
        """How many paths there are to replay."""
        sizes = {len(self.windows.years)} if self.windows else set()
        if "external" in self._schemes.values():
            sizes.add(self._most_scenarios)
        if len(sizes) > 1:
            problem = f"the historical and external libraries differ in size: {sorted(sizes)}"
            raise refuse("config.json", "simulation.selection", problem, "Give them one size")
        return sizes.pop()

    def __call__(self, rng: np.random.Generator, numbers: Array) -> Detour:
        case = self._case
        picks = numbers if self._replay else rng.integers(2**62, size=len(numbers))

        def redraw(step: int, node: int, paths: Array, in_tree: Array) -> Array:
            stage, draws = case.nodes.stage[node], Draws.unpack(in_tree.copy())
            if "out_of_sample" in self._schemes.values():
                fresh = self._noise.draw(stage, len(paths), rng)
            for kind, scheme in self._schemes.items():
                series = case.series[kind]
                if scheme == "out_of_sample":
                    draws.noise[:, series], draws.given[:, series] = fresh[:, series], np.nan
                elif self.windows and scheme == "historical":
                    draws.given[:, series] = self.windows.inflow_m3s(
                        picks[paths] % len(self.windows.years), stage, step
                    )
                elif case.nodes.scenario[node] == NONE or self._replay:
                    known = self._scenarios[stage]
                    draws.given[:, series] = case.scenarios.external[
                        stage, known[picks[paths] % len(known)], series
                    ]
            return draws.pack()

        return Detour(redraw)
