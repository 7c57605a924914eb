"""Multiplicative residuals: inflow = floor + (conditional mean - floor) x factor.

The factor is lognormal with mean 1, and does not depend on the lags. So each opening's inflow is
linear in them, and cuts are valid. The floor is 0 unless the season has negative flows on record.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, ratio

LOWEST_NOISE = -8.0
# Stretched further, a few openings would reach a flashy river's variance with one vast flood.
_MOST_STRETCH = 1.3
_STRETCHING_ROUNDS = 8
_ROUNDING = 0.01  # in the moments of noise from a file
_FLOOR_STDS = 3.0  # below a mean that is not positive, where no record gives a floor


@dataclass(frozen=True)
class Multiplier:
    floor_m3s: Array
    log_std: Array

    @classmethod
    def of(cls, mean_m3s: Array, std_m3s: Array, sigma_m3s: Array, floor_m3s: Array) -> Multiplier:
        """Keep the inflow's std, of which `sigma_m3s` is the part that the lags leave unexplained."""
        floor_m3s = np.where(mean_m3s > floor_m3s, floor_m3s, mean_m3s - _FLOOR_STDS * std_m3s)
        mean_square = (mean_m3s - floor_m3s) ** 2 + std_m3s**2 - sigma_m3s**2
        return cls(floor_m3s, np.sqrt(np.log1p(ratio(sigma_m3s**2, mean_square))))

    def factor(self, noise: Array) -> Array:
        return np.asarray(np.exp(self.log_std * noise - self.log_std**2 / 2))

    def inflow_m3s(self, mean_m3s: Array, noise: Array) -> Array:
        return np.asarray(self.floor_m3s + (mean_m3s - self.floor_m3s) * self.factor(noise))

    def noise_of(self, mean_m3s: Array, inflow_m3s: Array) -> Array:
        """Invert `inflow_m3s`. An inflow that no factor reaches gets a very low noise."""
        factor = ratio(inflow_m3s - self.floor_m3s, mean_m3s - self.floor_m3s)
        logarithm = np.log(factor.clip(min=1e-300))
        return ratio(logarithm + self.log_std**2 / 2, self.log_std).clip(min=LOWEST_NOISE)

    def centred(self, noise: Array) -> Array:
        """Shift each plant's openings so that their factors average 1."""
        return np.asarray(noise - ratio(np.log(self.factor(noise).mean(axis=0)), self.log_std))

    def in_tree(self, noise: Array) -> Array:
        """Adjust a stage's openings, so that their factors keep the moments that their noise keeps.

        Noise of mean 0 gives factors of mean 1. Any other is meant to be wet or dry, and stays so.
        """
        has_mean = np.abs(noise.mean(axis=0)) < _ROUNDING
        has_variance = has_mean & (np.abs(noise.std(axis=0) - 1) < _ROUNDING)
        stretched = noise * np.where(has_variance, self._stretch(noise), 1.0)
        return np.where(has_mean, self.centred(stretched), noise)

    def _stretch(self, noise: Array) -> Array:
        """Return the scale at which openings reach the factor's variance, which a few would miss."""
        stretch = np.ones(noise.shape[1])
        for _ in range(_STRETCHING_ROUNDS):
            factor = self.factor(stretch * noise)
            log_std = np.sqrt(np.log1p(factor.var(axis=0) / factor.mean(axis=0) ** 2))
            stretch = np.minimum(stretch * ratio(self.log_std, log_std), _MOST_STRETCH)
        return np.where(stretch > 0, stretch, 1.0)
