"""A thin layer over HiGHS that speaks in arrays, and checks every status that it returns."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem

TOLERANCE = 1e-7  # HiGHS's own, on violations and on reduced costs
LOWER, BASIC, UPPER = 0, 1, 2
_STATUSES = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper")], object
)
_ERROR = highspy.HighsStatus.kError
_ROWWISE, _MINIMISE = 2, 1
_UNLIMITED = 2**31 - 1

# Problems arrive scaled and warm-started, where scaling and perturbing only add pivots.
_USUAL: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",
    "simplex_strategy": 1,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    # HiGHS drops smaller coefficients, with a warning. In a scaled row, these are rounding.
    "small_matrix_value": 1e-12,
    # By default, a column that costs 1e20 is fixed, even where the plan needs it.
    "infinite_cost": np.inf,
}
_PERTURBED = {"dual_simplex_cost_perturbation_multiplier": 1.0}
_PRIMAL = {"simplex_strategy": 4}
_CAREFUL = _PERTURBED | {"simplex_scale_strategy": 2}
# Each remedy starts from a fresh basis.
REMEDIES: dict[str, dict[str, Any]] = {
    "cost perturbation": _PERTURBED,
    "scaling": _CAREFUL,
    "presolve": _CAREFUL | {"presolve": "on"},
    "primal simplex": _CAREFUL | _PRIMAL,
    "interior point": _CAREFUL | {"solver": "ipm", "simplex_iteration_limit": _UNLIMITED},
}
LOOSER: list[dict[str, Any]] = [
    _CAREFUL | {"primal_feasibility_tolerance": primal, "dual_feasibility_tolerance": dual}
    for primal, dual in ((1e-6, 1e-5), (1e-5, 1e-3), (1e-4, 1e-1))
]


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "not solved"
    REFUSED = "refused by HiGHS, for a number that is too large or is none"


_MEANING = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}


class Refused(Exception):
    """HiGHS did not take a change, so what it holds is not the problem that was meant."""


class Answer(NamedTuple):
    value: float
    values: Array
    reduced_costs: Array
    row_duals: Array


class LoadedLp(NamedTuple):
    """All that the solver holds, with its cuts and with the bounds of the present point."""

    cost: Array
    offset: float
    lower: Array
    upper: Array
    matrix: sparse.sparray
    row_lower: Array
    row_upper: Array


def _check(status: highspy.HighsStatus) -> None:
    """A warning is of a dropped coefficient or of crossed bounds, which a solve then reports."""
    if status == _ERROR:
        raise Refused


def _indices(positions: Array) -> Array:
    return positions.astype(np.int32, copy=False)


class Highs:
    """One solver, for one thread. Loading a problem forgets all that came before."""

    def __init__(self, *, primal: bool = False) -> None:
        self.native: Any = highspy._core._Highs()
        self._usual = _USUAL | (_PRIMAL if primal else {})
        self._pivot_limit = 0
        self._configure(self._usual)

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            _check(self.native.setOptionValue(name, value))

    def _limit_pivots(self, limit: int) -> None:
        self._pivot_limit = limit
        _check(self.native.setOptionValue("simplex_iteration_limit", limit))

    def load(self, problem: StageProblem) -> None:
        matrix = problem.matrix
        rows, columns = matrix.shape
        status = self.native.passModel(
            columns,
            rows,
            matrix.nnz,
            _ROWWISE,
            _MINIMISE,
            problem.offset,
            problem.cost,
            problem.lower,
            problem.upper,
            problem.row_lower,
            problem.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.zeros(columns, np.int32),
        )
        _check(status)
        # Without perturbation a solve can stall; the limit turns that into a quick retry.
        self._limit_pivots(2000 + 2 * (rows + columns))

    def copy_from(self, other: Highs) -> None:
        """Load another solver's problem and basis."""
        _check(self.native.passModel(other.native.getLp()))
        _check(self.native.setBasis(other.native.getBasis()))
        self._limit_pivots(other._pivot_limit)

    def set_column_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        _check(self.native.changeColsBounds(len(columns), _indices(columns), lower, upper))

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        _check(self.native.changeRowsBounds(len(rows), _indices(rows), lower, upper))

    def set_costs(self, columns: Array, costs: Array) -> None:
        _check(self.native.changeColsCost(len(columns), _indices(columns), costs))

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        _check(self.native.changeCoeff(row, column, value))

    def _add_rows(self, columns: Array, coefficients: Array, lower: Array, upper: Array) -> int:
        """Add rows of equal length, and return the number of the first."""
        first, (count, width) = int(self.native.getNumRow()), coefficients.shape
        starts = np.arange(0, count * width, width, dtype=np.int32)
        entries = _indices(columns).ravel(), coefficients.ravel()
        _check(self.native.addRows(count, lower, upper, count * width, starts, *entries))
        return first

    def add_dense_rows(self, columns: Array, coefficients: Array, lower: Array) -> int:
        """Add rows coefficients . x[columns] >= lower, and return the number of the first."""
        every = columns[None].repeat(len(lower), axis=0)
        return self._add_rows(every, coefficients, lower, np.full(len(lower), np.inf))

    def minimise_distance(self, columns: Array, targets: Array, weights: Array, now: Array) -> None:
        """Replace the objective by the sum of weight x |column - target|, but for a constant.

        That is the distance on the side where a column is `now`, plus twice what it overshoots.
        Written so, the basis stays feasible.
        """
        first, count = self.native.getNumCol(), len(columns)
        side, unlimited = np.where(now < targets, -1.0, 1.0), np.full(count, np.inf)
        _check(self.native.addVars(count, np.zeros(count), unlimited))
        costs = np.append(np.zeros(first), 2 * weights)
        costs[columns] = side * weights
        self.set_costs(np.arange(first + count), costs)
        terms = np.column_stack([columns, first + np.arange(count)])
        self._add_rows(terms, np.column_stack([side, np.ones(count)]), side * targets, unlimited)

    def charge_beyond(self, columns: Array, sides: Array, limits: Array, prices: Array) -> None:
        """Add price x max(side x (column - limit), 0) to the objective. The duals stay feasible."""
        first, count = self.native.getNumCol(), len(columns)
        excess, unlimited = first + np.arange(count), np.full(count, np.inf)
        _check(self.native.addVars(count, np.zeros(count), unlimited))
        self.set_costs(excess, prices)
        terms, coefficients = [columns, excess], [-sides, np.ones(count)]
        self._add_rows(
            np.column_stack(terms), np.column_stack(coefficients), -sides * limits, unlimited
        )

    def set_basis(self, columns: Array, rows: Array) -> None:
        """Suggest a basis. HiGHS mends one that has too many basic variables, or too few."""
        basis, basic = highspy.HighsBasis(), (columns == BASIC).sum() + (rows == BASIC).sum()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.valid, basis.alien = True, bool(basic != len(rows))
        if self.native.setBasis(basis) == _ERROR:
            _check(self.native.clearSolver())  # a basis is only a hint, so start without

    def has_basis(self) -> bool:
        return bool(self.native.getInfoValue("basis_validity")[1])

    def basic_variables(self) -> tuple[Array, Array]:
        """Return the basic columns and the basic rows."""
        if not self.native.getNumNz():
            # HiGHS solves such a problem without a factor, which it needs to list them.
            return np.zeros(0, int), np.arange(self.native.getNumRow())
        status, basic = self.native.getBasicVariables()
        _check(status)
        return basic[basic >= 0], -1 - basic[basic < 0]

    def run(self) -> Status:
        status = self.native.run()
        if status == _ERROR and not self.native.getInfo().valid:
            # Other code in this thread may have sized HiGHS's scheduler for more threads.
            self._configure({"threads": 0})
            status = self.native.run()
        if status == _ERROR:
            return Status.FAILED
        return _MEANING.get(self.native.getModelStatus(), Status.FAILED)

    def remedies(self) -> Iterator[Status]:
        """Solve again under each remedy in turn, for as long as the caller asks."""
        return self._afresh(REMEDIES.values())

    def loosened(self) -> Iterator[Status]:
        """Likewise under ever looser tolerances. Such answers must be checked."""
        return self._afresh(LOOSER)

    def _afresh(self, choices: Iterable[dict[str, Any]]) -> Iterator[Status]:
        for options in choices:
            _check(self.native.clearSolver())
            self._configure({"simplex_iteration_limit": 10 * self._pivot_limit} | options)
            status = self.run()
            self._configure({key: self._usual[key] for key in options if key in self._usual})
            self._limit_pivots(self._pivot_limit)
            yield status

    def has_answer(self) -> bool:
        solution = self.native.getSolution()
        known = solution.value_valid and solution.dual_valid
        return bool(known and np.isfinite([*solution.col_value, *solution.row_dual]).all())

    def answer(self) -> Answer:
        solution = self.native.getSolution()
        return Answer(
            self.native.getObjectiveValue(),
            np.array(solution.col_value),
            np.array(solution.col_dual),
            np.array(solution.row_dual),
        )

    def values(self) -> Array:
        return np.array(self.native.getSolution().col_value)

    def row_values(self) -> Array:
        return np.array(self.native.getSolution().row_value)

    def loaded(self) -> LoadedLp:
        lp = self.native.getLp()
        stored = lp.a_matrix_
        by_column = stored.format_ == highspy.MatrixFormat.kColwise
        matrix = (sparse.csc_array if by_column else sparse.csr_array)(
            (stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_)
        )
        return LoadedLp(
            cost=np.array(lp.col_cost_),
            offset=lp.offset_,
            lower=np.array(lp.col_lower_),
            upper=np.array(lp.col_upper_),
            matrix=matrix,
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
        )

    def as_text(self, column_names: list[str], row_names: list[str]) -> str:
        """Return the loaded problem in LP format, or nothing if HiGHS cannot write it."""
        statuses = [self.native.passColName(*named) for named in enumerate(column_names)]
        statuses += [self.native.passRowName(*named) for named in enumerate(row_names)]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "stage.lp")
            statuses.append(self.native.writeModel(str(path)))
            return "" if _ERROR in statuses else path.read_text()
