"""A thin layer over HiGHS that speaks in arrays."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem

LOWER, BASIC, UPPER = 0, 1, 2
_STATUSES = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper")], object
)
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
}
_CAREFUL = {"dual_simplex_cost_perturbation_multiplier": 1.0, "simplex_scale_strategy": 2}
# Each remedy starts from a fresh basis.
REMEDIES: dict[str, dict[str, Any]] = {
    "cost perturbation": {"dual_simplex_cost_perturbation_multiplier": 1.0},
    "scaling": _CAREFUL,
    "presolve": _CAREFUL | {"presolve": "on"},
    "primal simplex": _CAREFUL | {"simplex_strategy": 4},
    "interior point": _CAREFUL | {"solver": "ipm", "simplex_iteration_limit": _UNLIMITED},
}


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "not solved"


_MEANING = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}


class Highs:
    """One solver, for one thread. Loading a problem forgets all that came before."""

    def __init__(self) -> None:
        self.native: Any = highspy._core._Highs()
        self._pivot_limit = 0
        self._configure(_USUAL)

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self.native.setOptionValue(name, value)

    def load(self, problem: StageProblem, cost: Array | None = None) -> None:
        matrix = problem.matrix
        rows, columns = matrix.shape
        status = self.native.passModel(
            columns,
            rows,
            matrix.nnz,
            _ROWWISE,
            _MINIMISE,
            problem.offset,
            problem.cost if cost is None else cost,
            problem.lower,
            problem.upper,
            problem.row_lower,
            problem.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.zeros(columns, np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refused a stage problem: it holds a NaN or a huge coefficient")
        # Without perturbation a solve can stall; the limit turns that into a quick retry.
        self._pivot_limit = 2000 + 2 * (rows + columns)
        self.native.setOptionValue("simplex_iteration_limit", self._pivot_limit)

    def add_dense_rows(self, columns: Array, coefficients: Array, lower: Array) -> None:
        """Add rows coefficients . x[columns] >= lower."""
        count, width = coefficients.shape
        starts = np.arange(0, count * width, width, dtype=np.int32)
        indices = columns[None].repeat(count, axis=0).ravel()
        self.native.addRows(
            count,
            lower,
            np.full(count, np.inf),
            count * width,
            starts,
            indices,
            coefficients.ravel(),
        )

    def set_basis(self, columns: Array, rows: Array) -> None:
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.valid, basis.alien = True, False
        self.native.setBasis(basis)

    def basic_variables(self) -> tuple[Array, Array]:
        """Return the basic columns and the basic rows."""
        basic = self.native.getBasicVariables()[1]
        return basic[basic >= 0], -1 - basic[basic < 0]

    def run(self) -> Status:
        if self.native.run() == highspy.HighsStatus.kError and not self.native.getInfo().valid:
            # Other code in this thread may have sized HiGHS's scheduler for more threads.
            self.native.setOptionValue("threads", 0)
            self.native.run()
        return _MEANING.get(self.native.getModelStatus(), Status.FAILED)

    def remedies(self) -> Iterator[Status]:
        """Solve again under each remedy in turn, for as long as the caller asks."""
        for options in REMEDIES.values():
            self.native.clearSolver()
            self._configure({"simplex_iteration_limit": 50 * self._pivot_limit} | options)
            status = self.run()
            self._configure(
                {
                    key: _USUAL.get(key, self._pivot_limit)
                    for key in ("simplex_iteration_limit", *options)
                }
            )
            yield status

    def objective(self) -> float:
        return float(self.native.getObjectiveValue())

    def as_text(self, column_names: list[str], row_names: list[str]) -> str:
        """Return the loaded problem in LP format."""
        for index, name in enumerate(column_names):
            self.native.passColName(index, name)
        for index, name in enumerate(row_names):
            self.native.passRowName(index, name)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "stage.lp")
            self.native.writeModel(str(path))
            return path.read_text()
