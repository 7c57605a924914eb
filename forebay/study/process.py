"""How inflows, loads and availabilities follow from a draw and from past inflows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.hydrology.draws import Draws
from forebay.hydrology.step import Step
from forebay.lp.builder import Realised, Supplier


@dataclass(frozen=True)
class StageProcess:
    """Turns draws into a stage's inputs, of which the inflows come first."""

    step: Step
    mean: Array  # of loads and availabilities
    std: Array
    buses: int
    suppliers: list[Supplier]
    input_count: int

    def inputs(self, exogenous: Array, draws: Array) -> Array:
        drawn = Draws.unpack(draws)
        noise, given = drawn.noise, drawn.given
        plants, width = len(self.step.base_m3s), noise.shape[-1]
        values = np.empty((len(exogenous), draws.shape[1], width))
        values[..., :plants] = self.step.inflow_m3s(
            self.step.expected_m3s(exogenous)[:, None], noise[..., :plants]
        )
        values[..., plants:] = self.mean + self.std * noise[..., plants:]
        flat = np.where(np.isnan(given), values, given).reshape(-1, width)
        loads = plants + self.buses
        data = Realised(
            flat[:, :plants],
            np.maximum(flat[:, plants:loads], 0),
            np.minimum(np.maximum(flat[:, loads:], 0), 1),
        )
        no_inputs = np.zeros((len(flat), 0))
        inputs = np.hstack([no_inputs, *(supplier(data) for supplier in self.suppliers)])
        return inputs.reshape(*values.shape[:2], self.input_count)

    def advance(self, exogenous: Array, inputs: Array) -> Array:
        return self.step.advance(exogenous, inputs[:, : len(self.step.base_m3s)])

    def advance_slopes(self, slopes: Array) -> tuple[Array, Array]:
        on_state, on_inflow = self.step.pull_back(slopes)
        on_inputs = np.zeros((len(slopes), self.input_count))
        on_inputs[:, : on_inflow.shape[1]] = on_inflow
        return on_state, on_inputs

    def input_gains(self, draws: Array) -> Array:
        plants, gains = len(self.step.base_m3s), np.ones((len(draws), self.input_count))
        drawn = Draws.unpack(draws)
        noise, given = drawn.noise[:, :plants], drawn.given[:, :plants]
        factor = self.step.multiplier.factor(noise) if self.step.multiplier else 1.0
        # An inflow that is given does not move with the lags.
        gains[:, :plants] = np.where(np.isnan(given), factor, 0.0)
        return gains

    def input_slopes(self, slopes: Array) -> Array:
        # The truncated amount and a lognormal's skew count as constants: see `bound_caveat`.
        psi = self.step.psi
        found = np.zeros((len(slopes), self.step.carry.shape[1]))
        found[:, : psi.size] = (slopes[:, None, : psi.shape[1]] * psi).reshape(
            len(slopes), psi.size
        )
        return found
