"""How training is done. Nothing here depends on the number of workers, or changes the optimum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forebay.sddp.graph import Graph
from forebay.sddp.problem import StageProblem

SHORTCUTS = (
    "reduce_lp",
    "lazy_cuts",
    "plane_reuse",
    "risk_sampling",
    "lookahead",
    "damping",
    "relaxed_start",
    "wide_passes",
)
# These two change no solve's value, so they suit every problem.
_EXACT = ("reduce_lp", "lazy_cuts")
# These two are for any study that is slow to converge.
_ON_NEED, _PLAIN_ITERATIONS = ("risk_sampling", "wide_passes"), 8
# Below this many matrix entries solved for each path, the textbook iteration is quick already.
_WORTH_SHORTCUTS = 50_000
# With fewer decided states, cuts soon cover them all, and damping only narrows the trial points.
_WORTH_DAMPING = 16
_ENTRIES_PER_UNIT = 8_000
# LPs of so few rows and states are solved together, which pays with many points. This counts
# rows before they are reduced, so it only guesses what `batch.pays` decides.
_SMALL_EQUATIONS, _SMALL_PATHS_PER_UNIT = 40, 64
_PLANE_BYTES = 96 << 20
# A node keeps 128 planes, or more if they are so short that a search through them costs no more.
_PLANE_ENTRIES = 16_384


def nominal_solve_seconds(problem: StageProblem) -> float:
    """Guess a solve's processor time from its size. Work is budgeted by this, never by a clock."""
    return float(2.5e-4 + 4.5e-3 * (problem.matrix.nnz / 4_500) ** 1.2)


@dataclass(frozen=True)
class Options:
    forward_passes: int | None  # None enumerates the complete tree
    seed: Sequence[int]
    multi_cut: bool
    paths_per_unit: int  # and so in each block of paths that a job takes
    plane_window: int
    reduce_lp: bool
    lazy_cuts: bool
    plane_reuse: bool
    risk_sampling: bool
    lookahead: bool
    damping: bool
    relaxed_start: bool
    wide_passes: bool
    # Before these are done, a small study is neither widened nor drawn by risk. It may not need it.
    plain_iterations: int = 0
    keep_to_explored: bool = False

    @property
    def eager(self) -> bool:
        return not self.plain_iterations

    @property
    def uses_planes(self) -> bool:
        return self.plane_reuse or self.risk_sampling or self.lookahead

    @property
    def solves_per_unit(self) -> int:
        return 20 * self.paths_per_unit

    @classmethod
    def choose(
        cls,
        graph: Graph,
        forward_passes: int | None,
        seed: Sequence[int],
        *,
        multi_cut: bool = False,
        shortcuts: str = "auto",
        switches: Mapping[str, bool | None] | None = None,
        paths_per_unit: int | None = None,
    ) -> Options:
        """`shortcuts` is "on", "off" or "auto"; `switches` then set single ones."""
        entries = [node.problem.matrix.nnz for node in graph.nodes]
        work = sum(
            count * len(node.draws) for count, node in zip(entries, graph.nodes, strict=True)
        )
        pays = work >= _WORTH_SHORTCUTS and forward_passes is not None
        chosen = {
            name: shortcuts == "on" or (shortcuts == "auto" and (pays or name in _EXACT + _ON_NEED))
            for name in SHORTCUTS
        }
        if shortcuts == "auto":
            chosen["damping"] &= len(graph.initial_state) >= _WORTH_DAMPING
            # These make many cuts from each path already.
            chosen["wide_passes"] = not (multi_cut or graph.cyclic)
        given = {name: on for name, on in (switches or {}).items() if on is not None}
        chosen.update(given)
        eager = pays or shortcuts == "on" or any(given.get(name) for name in _ON_NEED)
        chosen["wide_passes"] &= not graph.one_path
        chosen["relaxed_start"] &= any(node.relaxation for node in graph.nodes)
        chosen["risk_sampling"] &= not graph.risk_neutral
        width = len(graph.initial_exogenous) + max(
            len(n.problem.state_in) + n.problem.input_count for n in graph.nodes
        )
        most_planes = np.clip(_PLANE_ENTRIES // (1 + width), 128, 512)
        window = np.clip(_PLANE_BYTES // (8 * (1 + width) * len(graph.nodes)), 32, most_planes)
        return cls(
            forward_passes=forward_passes,
            seed=seed,
            multi_cut=multi_cut,
            paths_per_unit=paths_per_unit or _paths_per_unit(graph),
            plane_window=int(window),
            plain_iterations=0 if eager else _PLAIN_ITERATIONS,
            **chosen,
        )


def _paths_per_unit(graph: Graph) -> int:
    problems = [node.problem for node in graph.nodes]
    if all(p.matrix.shape[0] + len(p.state_out) <= _SMALL_EQUATIONS for p in problems):
        return _SMALL_PATHS_PER_UNIT
    return int(np.clip(_ENTRIES_PER_UNIT // (max(p.matrix.nnz for p in problems) + 1), 1, 32))


@dataclass(frozen=True)
class Effort:
    """How an iteration spends its time. The default is the textbook iteration."""

    paths: int | None = None  # of a sweep, if more than the options ask for
    sweeps: int = 1  # forward and backward passes
    solved_power: float = 1.0  # n to this power of n outcomes are solved; planes stand for the rest
    damping: float = 0.0  # the weight of recent trial points in a new one
    follow_risk: bool = False  # draw outcomes by their risk weights, not their probabilities
    relaxed: bool = False
    lookahead: bool = False
    cut_centres: bool = False  # afterwards, at the centres of recent trial points
    closing: bool = False  # look ahead in the forward pass, for all that it can give
    select_cuts: bool = False  # offer a solve only the likely cuts of a large pool
    newest_cuts: int = 0  # and look for those among so many, or among all
    break_ties: bool = False  # in the forward pass, as the stored policy will
    cautious: bool = False  # and keep to explored states, if that does

    @property
    def measures_policy(self) -> bool:
        """Whether the forward pass samples the policy's true cost."""
        return not (self.damping or self.follow_risk or self.relaxed)


TEXTBOOK = Effort()
# How the stored policy acts, wherever it is measured or used.
OPERATION = Effort(break_ties=True, cautious=True)
