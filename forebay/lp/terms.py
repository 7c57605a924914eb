"""Arrays of linear expressions, which broadcast and index like NumPy arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array


@dataclass(frozen=True)
class Terms:
    """constant + the sum, over the last axis, of coefficient x column. Zeros pad that axis."""

    columns: Array
    coefficients: Array
    constant: Array

    @classmethod
    def of(cls, constant: Any) -> Terms:
        if isinstance(constant, Terms):
            return constant
        constant = np.asarray(constant, float)
        return cls(np.zeros((*constant.shape, 0), int), np.zeros((*constant.shape, 0)), constant)

    @classmethod
    def stack(cls, parts: Sequence[Terms], axis: int) -> Terms:
        """Join expressions of one shape along a new axis."""
        width = max(part.columns.shape[-1] for part in parts)
        constant = np.stack([part.constant for part in parts], axis)
        columns, coefficients = (
            np.zeros((*constant.shape, width), int),
            np.zeros((*constant.shape, width)),
        )
        for index, part in enumerate(parts):
            place: Any = (slice(None),) * axis + (index, ..., slice(part.columns.shape[-1]))
            columns[place], coefficients[place] = part.columns, part.coefficients
        return cls(columns, coefficients, constant)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def broadcast_to(self, shape: tuple[int, ...]) -> Terms:
        if shape == self.shape:
            return self
        full = (*shape, self.columns.shape[-1])
        return Terms(
            np.broadcast_to(self.columns, full),
            np.broadcast_to(self.coefficients, full),
            np.broadcast_to(self.constant, shape),
        )

    def __getitem__(self, index: Any) -> Terms:
        return Terms(
            self.columns[index], self.coefficients[index], np.asarray(self.constant[index])
        )

    def __add__(self, other: Any) -> Terms:
        other = Terms.of(other)
        constant = np.asarray(self.constant + other.constant)
        left, right = self.broadcast_to(constant.shape), other.broadcast_to(constant.shape)
        return Terms(
            np.concatenate([left.columns, right.columns], axis=-1),
            np.concatenate([left.coefficients, right.coefficients], axis=-1),
            constant,
        )

    def __mul__(self, factor: Any) -> Terms:
        coefficients = self.coefficients * np.asarray(factor)[..., None]
        columns = self.columns
        if columns.shape != coefficients.shape:
            columns = np.broadcast_to(columns, coefficients.shape)
        return Terms(columns, coefficients, np.asarray(self.constant * factor))

    def __sub__(self, other: Any) -> Terms:
        return self + Terms.of(other) * -1.0

    def sum(self, axis: int) -> Terms:
        constant = np.asarray(self.constant.sum(axis))
        shape = (*constant.shape, self.shape[axis] * self.columns.shape[-1])
        return Terms(
            np.moveaxis(self.columns, axis, -2).reshape(shape),
            np.moveaxis(self.coefficients, axis, -2).reshape(shape),
            constant,
        )

    def sum_into(self, owner: Array, count: int) -> Terms:
        """Add the entries of the first axis up by owner; those with a negative owner are left out."""
        if len(owner) == count and (owner == np.arange(count)).all():
            return self
        members = np.argsort(owner, kind="stable")[(owner < 0).sum() :]
        sizes = np.bincount(owner[members], minlength=count)
        slot = np.arange(sizes.max(initial=0))
        present = slot < sizes[:, None]
        gathered = self[members[np.where(present, (np.cumsum(sizes) - sizes)[:, None] + slot, 0)]]
        return (gathered * present.reshape(present.shape + (1,) * (len(self.shape) - 1))).sum(1)
