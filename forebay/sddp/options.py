"""How training is done. Nothing here depends on the number of workers, or changes the optimum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forebay.sddp.graph import Graph
from forebay.sddp.problem import StageProblem
from forebay.sddp.stopping import Iteration

SHORTCUTS = (
    "reduce_lp",
    "lazy_cuts",
    "plane_reuse",
    "risk_sampling",
    "lookahead",
    "damping",
    "relaxed_start",
)
# These two change no solve's value, so they suit every problem.
_EXACT = ("reduce_lp", "lazy_cuts")
# Below this many matrix entries solved for each path, the textbook iteration is quick already.
_WORTH_SHORTCUTS = 50_000
# With fewer decided states, cuts soon cover them all, and damping only narrows the trial points.
_WORTH_DAMPING = 16
_ENTRIES_PER_UNIT = 8_000
_PLANE_BYTES = 96 << 20
# A node keeps 128 planes, or more if they are so short that a search through them costs no more.
_PLANE_ENTRIES = 16_384


def nominal_solve_seconds(problem: StageProblem) -> float:
    """Guess a solve's processor time from its size. Work is budgeted by this, never by a clock."""
    return float(2.5e-4 + 6.5e-3 * (problem.matrix.nnz / 8_000) ** 1.7)


@dataclass(frozen=True)
class Options:
    forward_passes: int | None  # None enumerates the complete tree
    seed: Sequence[int]
    multi_cut: bool
    paths_per_unit: int
    plane_window: int
    reduce_lp: bool
    lazy_cuts: bool
    plane_reuse: bool
    risk_sampling: bool
    lookahead: bool
    damping: bool
    relaxed_start: bool
    keep_to_explored: bool = False

    @property
    def uses_planes(self) -> bool:
        return self.plane_reuse or self.risk_sampling or self.lookahead

    @property
    def paths_per_block(self) -> int:
        return self.paths_per_unit

    @property
    def solves_per_unit(self) -> int:
        return 5 * self.paths_per_unit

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
            name: shortcuts == "on" or (shortcuts == "auto" and (pays or name in _EXACT))
            for name in SHORTCUTS
        }
        if shortcuts == "auto":
            chosen["damping"] &= len(graph.initial_state) >= _WORTH_DAMPING
        chosen.update({name: on for name, on in (switches or {}).items() if on is not None})
        chosen["relaxed_start"] &= any(node.relaxation for node in graph.nodes)
        chosen["risk_sampling"] &= not graph.risk_neutral
        width = len(graph.initial_exogenous) + max(
            len(n.problem.state_in) + n.problem.input_count for n in graph.nodes
        )
        most_planes = np.clip(_PLANE_ENTRIES // (1 + width), 128, 512)
        return cls(
            forward_passes,
            seed,
            multi_cut,
            paths_per_unit or int(np.clip(_ENTRIES_PER_UNIT // (max(entries) + 1), 1, 32)),
            int(np.clip(_PLANE_BYTES // (8 * (1 + width) * len(graph.nodes)), 32, most_planes)),
            **chosen,
        )


@dataclass(frozen=True)
class Effort:
    """How an iteration spends its time. The default is the textbook iteration."""

    paths: int | None = None  # of a sweep, if more than the options ask for
    sweeps: int = 1  # forward and backward passes
    solved_power: float = (
        1.0  # of n outcomes, n to this power are solved; planes stand in for the rest
    )
    damping: float = 0.0  # the weight of recent trial points in a new one
    follow_risk: bool = False  # draw outcomes by their risk weights, not their probabilities
    relaxed: bool = False
    lookahead: bool = False
    closing: bool = False  # look ahead in the forward pass, for all that it can give
    select_cuts: bool = False  # offer a solve only the likely cuts of a large pool
    newest_cuts: int | None = None  # and look for those among so many
    break_ties: bool = False  # in the forward pass, as the stored policy will
    cautious: bool = False  # and keep to explored states, if that does

    @property
    def measures_policy(self) -> bool:
        """Whether the forward pass samples the policy's true cost."""
        return not (self.damping or self.follow_risk or self.relaxed)


# How the stored policy acts, wherever it is measured or used.
OPERATION = Effort(break_ties=True, cautious=True)

# While the bound gains more than this each iteration, solve so many of the outcomes.
_POWERS = ((1e-3, 0.45), (1e-4, 0.65), (1e-7, 0.85))
_RELAXED_UNTIL_GAIN, _CLIMBING_GAIN = 2e-3, 1e-3
_DAMPING = 0.5


def _gain(bounds: Sequence[float]) -> float:
    """Return the bound's recent relative gain per iteration."""
    span = max(3, len(bounds) // 8)
    if len(bounds) <= span or bounds[-1 - span] == -np.inf:
        return np.inf
    return (bounds[-1] - bounds[-1 - span]) / (span * max(abs(bounds[-1]), 1e-300))


def is_climbing(history: Sequence[Iteration]) -> bool:
    return _gain([iteration.bound for iteration in history]) > _CLIMBING_GAIN


def effort_after(history: Sequence[Iteration], options: Options, must_measure: bool) -> Effort:
    """Return the next iteration's effort. Shortcuts fade as the bound settles.

    A bound that converges gains ever less, so the method ends as the textbook one, and converges
    to the same optimum.
    """
    bounds = [iteration.bound for iteration in history]
    gain = _gain(bounds)
    power = next((power for least, power in _POWERS if gain > least), None)
    if power is None:
        return Effort()
    free = not must_measure and options.forward_passes is not None
    relaxed = options.relaxed_start and free
    relaxed = relaxed and all(
        _gain(bounds[:end]) > _RELAXED_UNTIL_GAIN for end in range(len(bounds) + 1)
    )
    damping = _DAMPING * (options.damping and free)
    if power == _POWERS[-1][1] and len(history) % 2:
        # The last digits need whole cuts at the very states that the policy reaches.
        power, damping = 1.0, 0.0
    # Weaker sweeps are made up for in number, so that an iteration limit means no less training.
    return Effort(
        sweeps=2 if relaxed or damping or (options.plane_reuse and not options.lookahead) else 1,
        solved_power=power if options.plane_reuse else 1.0,
        damping=damping,
        follow_risk=options.risk_sampling and free,
        relaxed=relaxed,
        lookahead=options.lookahead,
        select_cuts=options.lazy_cuts,
    )
