"""Standard normal noise for all series of a stage, correlated as the case or the fit says."""

from __future__ import annotations

import warnings

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.case import Case
from forebay.hydrology.model import InflowModel
from forebay.hydrology.moments import spectral_factor

DEFAULT_SEED = 42


def stream(*keys: int | None) -> list[int]:
    """Return the seed of the random stream that these keys name; None is the default seed."""
    return [(DEFAULT_SEED if key is None else int(key)) % 2**64 for key in keys]


def standard_normal(method: str, count: int, width: int, rng: np.random.Generator) -> Array:
    if method not in ("lhs", "qmc_sobol", "qmc_halton"):
        return rng.standard_normal((count, width))
    from scipy.special import ndtri
    from scipy.stats import qmc

    engines = {"lhs": qmc.LatinHypercube, "qmc_sobol": qmc.Sobol, "qmc_halton": qmc.Halton}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties of Sobol")
        points = engines[method](width, rng=rng).random(count)
    return np.asarray(ndtri(points.clip(1e-12, 1 - 1e-12)))


class Noise:
    def __init__(self, case: Case, model: InflowModel) -> None:
        self._methods = case.stages.sampling_method
        self.width = case.series["ncs"].stop
        self._matrices, self._profile = (
            case.scenarios.correlation,
            case.scenarios.correlation_profile,
        )
        if not len(self._matrices):
            self._matrices, self._profile = (
                model.correlation,
                model.profile_of_stage[-len(case.stages) :],
            )
        self._factors: dict[int, Array] = {}

    def draw(self, stage: int, count: int, rng: np.random.Generator) -> Array:
        noise = standard_normal(self._methods[stage], count, self.width, rng)
        if (profile := int(self._profile[stage])) != NONE:
            if profile not in self._factors:
                self._factors[profile] = spectral_factor(self._matrices[profile])
            # A fitted matrix covers the inflows only, which come first.
            factor = self._factors[profile]
            noise[:, : len(factor)] = noise[:, : len(factor)] @ factor.T
        return noise
