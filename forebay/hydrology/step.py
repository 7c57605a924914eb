"""One stage of the inflow process: its inflow from the state and the noise, and the next state."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from forebay.arrays import Array, ratio
from forebay.calendar.seasons import Period
from forebay.hydrology.multiplicative import LOWEST_NOISE, Multiplier


@dataclass(frozen=True)
class Step:
    """One stage: inflow = base + psi . lags + residual, and next state = carry . state + feed . inflow."""

    base_m3s: Array
    psi: Array  # by lag and plant
    sigma_m3s: Array
    lognormal: bool
    carry: sparse.csr_array
    feed: sparse.csr_array
    next_period: Period  # the one in progress when the stage ends
    shift: Array | float = 0.0  # added to the next state
    multiplier: Multiplier | None = None  # with multiplicative residuals

    def scaled(self, gain: Array, shift_m3s: Array) -> Step:
        """Return the step whose inflow is shift + gain x this one's, and whose state is the same."""
        feed, multiplier = sparse.csr_array(self.feed.multiply(1 / gain)), self.multiplier
        if multiplier:
            multiplier = replace(multiplier, floor_m3s=shift_m3s + gain * multiplier.floor_m3s)
        return replace(
            self,
            base_m3s=shift_m3s + gain * self.base_m3s,
            psi=gain * self.psi,
            sigma_m3s=gain * self.sigma_m3s,
            feed=feed,
            shift=-(feed @ shift_m3s),
            multiplier=multiplier,
        )

    @property
    def never_negative(self) -> Array:
        """Mark the plants whose inflow cannot be negative unless a lag is, whatever the noise."""
        if self.multiplier is None:
            return np.zeros(len(self.base_m3s), bool)
        terms = np.vstack([self.base_m3s, self.psi])
        return np.asarray((terms >= 0).all(axis=0) & (self.multiplier.floor_m3s == 0))

    def expected_m3s(self, state: Array) -> Array:
        lags = state[:, : self.psi.size].reshape(len(state), *self.psi.shape)
        return np.asarray(self.base_m3s + np.einsum("nlh,lh->nh", lags, self.psi))

    def _log_variance(self, mean_m3s: Array) -> Array:
        return np.asarray(np.log1p(ratio(self.sigma_m3s, mean_m3s.clip(min=0)) ** 2))

    def inflow_m3s(self, mean_m3s: Array, noise: Array) -> Array:
        """Return the inflow that this noise gives around the conditional mean."""
        if self.multiplier:
            return self.multiplier.inflow_m3s(mean_m3s, noise)
        normal = np.asarray(mean_m3s + self.sigma_m3s * noise)
        if not self.lognormal:
            return normal
        variance = self._log_variance(mean_m3s)
        return np.where(
            mean_m3s > 0, mean_m3s * np.exp(noise * np.sqrt(variance) - variance / 2), normal
        )

    def noise_of(self, mean_m3s: Array, inflow_m3s: Array) -> Array:
        """Invert `inflow_m3s`. An inflow that a lognormal cannot reach gets a very low noise."""
        if self.multiplier:
            return self.multiplier.noise_of(mean_m3s, inflow_m3s)
        normal = ratio(inflow_m3s - mean_m3s, self.sigma_m3s)
        if not self.lognormal:
            return normal
        variance = self._log_variance(mean_m3s)
        logarithm = np.log(ratio(inflow_m3s, mean_m3s).clip(min=1e-300))
        skewed = ratio(logarithm + variance / 2, np.sqrt(variance)).clip(min=LOWEST_NOISE)
        return np.where(mean_m3s > 0, skewed, normal)

    def advance(self, state: Array, inflow_m3s: Array) -> Array:
        return np.ascontiguousarray(
            (self.carry @ state.T + self.feed @ inflow_m3s.T).T + self.shift
        )

    def pull_back(self, slopes: Array) -> tuple[Array, Array]:
        """Turn slopes on the next state into slopes on this one and on the inflow."""
        carry, feed = self._transposed
        return (carry @ slopes.T).T, (feed @ slopes.T).T

    @cached_property
    def _transposed(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.carry.T, self.feed.T
