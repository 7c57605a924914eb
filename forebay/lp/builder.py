"""Assembles a stage LP from whole arrays of columns, rows and costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.lp.terms import Terms
from forebay.sddp.problem import Family, StageProblem


class Realised(NamedTuple):
    """The random data of some outcomes, each array by outcome and entity."""

    inflow_m3s: Array
    load_mw: Array
    availability: Array


Supplier = Callable[[Realised], Array]


class StateKey(NamedTuple):
    """A decided state: its kind, its owner's position, and how many stages ahead it falls due."""

    kind: str
    entity: int
    ahead: int = 0


@dataclass(frozen=True)
class Output:
    """A result, as expressions over columns or over the duals of rows."""

    dims: str
    terms: Terms
    dual: bool = False


def _marked(shape: tuple[int, ...], where: Any, first: int) -> tuple[Array, Terms]:
    """Number the chosen entries from `first`; return them flat, and as terms."""
    mask = np.broadcast_to(where, shape)
    members, numbers = np.flatnonzero(mask), np.zeros(shape, int)
    numbers.flat[members] = first + np.arange(len(members))
    width = slice(min(len(members), 1))
    return members, Terms(
        numbers[..., None][..., width], mask[..., None][..., width] * 1.0, np.zeros(shape)
    )


def sparse_rows(terms: Terms) -> tuple[Array, Array, Array]:
    """Return the non-zero entries of flattened terms as (expression, column, coefficient)."""
    shape = terms.constant.size, terms.columns.shape[-1]
    coefficients = terms.coefficients.reshape(shape)
    row, slot = np.nonzero(coefficients)
    return row, terms.columns.reshape(shape)[row, slot], coefficients[row, slot]


class StageBuilder:
    """Families add to it in turn, and leave expressions under names for those that follow."""

    def __init__(self) -> None:
        self._named: dict[str, Terms] = {}
        self._columns: list[Family] = []
        self._rows: list[Family] = []
        self._bounds: list[Array] = []
        self._row_bounds: list[Array] = []
        self._entries: list[tuple[Array, Array, Array]] = []
        self._inputs: dict[str, list[Array]] = {"lower": [], "upper": []}
        self._column_count = self._row_count = self._input_count = 0
        self._feeds: dict[str, list[Terms] | None] = {}
        self.suppliers: list[Supplier] = []
        self.costs: dict[str, list[Terms]] = {}
        self.reports: dict[str, Output] = {}
        self.state_in: dict[StateKey, int] = {}
        self.state_out: dict[StateKey, int] = {}

    def __getitem__(self, name: str) -> Terms:
        return self._named[name]

    def __setitem__(self, name: str, terms: Terms) -> None:
        self._named[name] = terms

    def columns(
        self, name: str, lower: Any, upper: Any, where: Any = True, *, own_units: bool = False
    ) -> Terms:
        """Add columns in the shape of the arguments. Those left out by `where` read as 0.

        With `own_units`, each entry of the first axis may be in another unit.
        """
        lower, upper, where = np.broadcast_arrays(lower, upper, where)
        members, terms = _marked(lower.shape, where, self._column_count)
        self._columns.append(Family(name, lower.shape, members, own_units))
        self._bounds.append(np.array([lower.flat[members], upper.flat[members]], float))
        self._column_count += len(members)
        self._named[name] = terms
        return terms

    def rows(
        self,
        name: str,
        terms: Terms,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        where: Any = True,
        *,
        own_units: bool = False,
    ) -> Terms:
        """Add lower <= terms <= upper, and return the rows' duals as terms."""
        members, duals = _marked(terms.shape, where, self._row_count)
        if len(members):
            row, column, value = sparse_rows(terms[np.broadcast_to(where, terms.shape)])
            self._entries.append((row + self._row_count, column, value))
            limits = [np.asarray(limit - terms.constant).flat[members] for limit in (lower, upper)]
            self._row_bounds.append(np.array(limits))
            self._rows.append(Family(name, terms.shape, members, own_units))
            self._row_count += len(members)
        return duals

    def supply(self, columns: Terms, supplier: Supplier, *sides: str) -> None:
        """Take these bounds of plain columns from the outcome; the supplier gives their shape."""
        member, column, _ = sparse_rows(columns)
        if len(member):
            self.suppliers.append(
                lambda data: supplier(data).reshape(len(data.load_mw), -1)[:, member]
            )
            for side in sides:
                self._inputs[side].append(
                    np.array([column, self._input_count + np.arange(len(column))])
                )
            self._input_count += len(column)

    def carry(
        self, states: dict[StateKey, int], columns: Terms, key: Callable[..., StateKey]
    ) -> None:
        """Declare plain columns to be states; `key` names each from its indices."""
        member, column, _ = sparse_rows(columns)
        places = np.transpose(np.unravel_index(member, columns.shape)).tolist()
        states.update(zip((key(*place) for place in places), column.tolist(), strict=True))

    def feed(self, balance: str, terms: Terms) -> None:
        """Add to a balance, whose own component comes later and sums all that it was fed."""
        if (fed := self._feeds.setdefault(balance, [])) is None:
            raise ValueError(f"{balance} is closed: list this component before it in the registry")
        fed.append(terms)

    def close(self, balance: str) -> list[Terms]:
        fed, self._feeds[balance] = self._feeds.get(balance) or [], None
        return fed

    def charge(self, kind: str, cost: Terms) -> None:
        self.costs.setdefault(kind, []).append(cost)

    def report(self, name: str, dims: str, terms: Terms, *, dual: bool = False) -> None:
        self.reports[name] = Output(dims, terms, dual)

    def violation(self, name: str, dims: str, cost: Any, where: Any, upper: Any = np.inf) -> Terms:
        """Add priced slack columns, reported under their name; the cost's kind drops the unit."""
        slack = self.columns(name, 0.0, upper, where)
        self.charge(name.rpartition("_")[0], slack * cost)
        self.report(name, dims, slack)
        return slack

    def finish(self) -> StageProblem:
        cost, offset = np.zeros(self._column_count), 0.0
        for terms in (terms for parts in self.costs.values() for terms in parts):
            cost += np.bincount(terms.columns.ravel(), terms.coefficients.ravel(), len(cost))
            offset += terms.constant.sum()
        row, column, value = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        matrix = sparse.csr_array(
            (value, (row.astype(np.int32), column.astype(np.int32))),
            shape=(self._row_count, len(cost)),
        )
        matrix.eliminate_zeros()
        lower, upper = np.hstack(self._bounds)
        row_lower, row_upper = np.hstack(self._row_bounds)
        inputs = {
            side: np.hstack([np.zeros((2, 0), int), *parts]) for side, parts in self._inputs.items()
        }
        return StageProblem(
            cost=cost,
            lower=lower,
            upper=upper,
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            state_in=np.array([self.state_in[key] for key in sorted(self.state_in)], int),
            state_out=np.array([self.state_out[key] for key in sorted(self.state_out)], int),
            columns=self._columns,
            rows=self._rows,
            offset=float(offset),
            input_count=self._input_count,
            lower_inputs=inputs["lower"],
            upper_inputs=inputs["upper"],
        )
