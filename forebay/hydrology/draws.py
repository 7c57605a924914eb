"""What chance decides in one stage, and how that is packed for the engine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array


@dataclass(frozen=True)
class Draws:
    """Both arrays are by draw and series: the inflows, then the loads, then the availabilities.

    The engine takes a draw as one row of numbers, whose meaning it does not know.
    """

    noise: Array
    given: Array  # values that replace the model's, or NaN

    @classmethod
    def of_noise(cls, noise: Array) -> Draws:
        """Return draws in which nothing is given yet."""
        return cls(noise, given=np.full(noise.shape, np.nan))

    @classmethod
    def unpack(cls, rows: Array) -> Draws:
        """Return views of the engine's rows, so copy those first to change a draw."""
        series = rows.shape[-1] // 2
        return cls(noise=rows[..., :series], given=rows[..., series:])

    def pack(self) -> Array:
        return np.concatenate([self.noise, self.given], axis=-1)
