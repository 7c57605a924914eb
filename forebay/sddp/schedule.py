"""How much effort each iteration gets, from the bound's gains and from the residuals it meets.

A residual is how far a new cut lifts the future cost at its trial point. Summed along a path, it
is what the gap is measured from, and here it comes for free. Shortcuts fade as both vanish, so the
method ends as the textbook one, and converges to the same optimum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.sddp.merging import bias_along, probe_seconds
from forebay.sddp.options import Effort
from forebay.sddp.policy import Policy
from forebay.sddp.stopping import Iteration
from forebay.sddp.sweeps import Swept

# While the bound gains more than this each iteration, solve so many of the outcomes.
_POWERS = ((1e-3, 0.45), (1e-4, 0.65), (1e-7, 0.85))
_CLIMBING_GAIN, _LEAST_MERGED_GAIN = 1e-3, 1e-4
_DAMPING = 0.3
# Between these gains, passes keep to explored states as the policy will, in place of damping.
_CAUTIOUS_GAINS = (1e-4, 1e-2)
_MILESTONE_GROWTH = 1.3
_NEWEST_CUTS = 2_000
# The gap counts as open while the residuals of the last iterations pass this share of the bound.
_OPEN_SHARE, _RECENT_ITERATIONS = 2e-3, 3
# Blocks stay merged while their bias is under this share of the residuals.
_HARMLESS_BIAS = 0.25
_PROBE_SHARE, _PROBE_GROWTH = 0.04, 1.5  # of the work, and how that grows between two probes
_MOST_PATHS, _MOST_BLOCKS, _MOST_WIDENING = 128, 4, 16
# From so many blocks on, a sweep is for a cluster, where each byte must be worth more solving.
_CROWD_BLOCKS, _CROWD_POWER = 64, 0.7


def _gain(history: Sequence[Iteration]) -> float:
    """Return the bound's recent relative gain per iteration."""
    span = max(3, len(history) // 8)
    if len(history) <= span or history[-1 - span].bound == -np.inf:
        return np.inf
    now, then = history[-1].bound, history[-1 - span].bound
    return (now - then) / (span * max(abs(now), 1e-300))


def _is_milestone(number: int) -> bool:
    """Tell whether the iteration is one of a series that thins out as training goes on."""
    milestone = 2
    while milestone < number:
        milestone = math.ceil(_MILESTONE_GROWTH * milestone)
    return milestone == number


def is_climbing(history: Sequence[Iteration]) -> bool:
    return _gain(history) > _CLIMBING_GAIN


class Schedule:
    def __init__(self, policy: Policy) -> None:
        self._policy, self._options = policy, policy.options
        self._least_paths = self._paths = policy.options.forward_passes or 0
        self._merged = self._options.relaxed_start and self._least_paths > 0
        self._residuals: list[float] = []  # in money, of the last iterations
        self._biases: list[float] = []
        self._probed_at_seconds = 0.0  # of nominal work

    def effort(self, history: Sequence[Iteration]) -> Effort:
        """Return the effort of the iteration after these."""
        options, gain = self._options, _gain(history)
        power = next((power for least, power in _POWERS if gain > least), None)
        sampled, is_open = self._least_paths > 0, self._is_open(history)
        if power is None and not is_open:
            return Effort()
        damping, newest = _DAMPING if options.damping and sampled else 0.0, _NEWEST_CUTS
        if power is None or (power == _POWERS[-1][1] and len(history) % 2):
            # The last digits need whole cuts, from all others, at the very states that are reached.
            power, damping, newest = 1.0, 0.0, 0
        merged = self._merged and gain > _LEAST_MERGED_GAIN
        # Weaker sweeps are made up for, so that an iteration limit means no less training.
        weaker = merged or damping or (options.plane_reuse and not options.lookahead)
        cautious = bool(damping and self._policy.caution)
        cautious &= _CAUTIOUS_GAINS[0] < gain < _CAUTIOUS_GAINS[1]
        is_due = options.eager or (is_open and len(history) >= options.plain_iterations)
        effort = Effort(
            paths=self._paths or None,
            sweeps=2 if weaker and (self._paths < 2 * self._least_paths or not sampled) else 1,
            solved_power=power if options.plane_reuse else 1.0,
            damping=0.0 if cautious else damping,
            cautious=cautious,
            cut_centres=bool(damping) and _is_milestone(len(history) + 1),
            follow_risk=options.risk_sampling and sampled and is_due,
            relaxed=merged,
            lookahead=options.lookahead,
            select_cuts=options.lazy_cuts,
            newest_cuts=newest if options.lazy_cuts and sampled else 0,
        )
        if self._paths < _CROWD_BLOCKS * options.paths_per_unit:
            return effort
        return replace(
            effort,
            paths=effort.sweeps * self._paths,
            sweeps=1,
            solved_power=max(effort.solved_power, _CROWD_POWER),
            lookahead=False,
        )

    def note(self, history: Sequence[Iteration], effort: Effort, swept: Swept) -> None:
        """Take what the last iteration found."""
        self._residuals = [*self._residuals, swept.residual][-_RECENT_ITERATIONS:]
        is_open, options = self._is_open(history), self._options
        if options.wide_passes and (options.eager or len(history) >= options.plain_iterations):
            widest = min(_MOST_BLOCKS * options.paths_per_unit, _MOST_PATHS)
            widest = min(widest, _MOST_WIDENING * self._least_paths)
            growth = 4 if options.eager and len(history) == 1 else 2
            paths = min(growth * self._paths, widest) if is_open else self._paths // 2
            self._paths = max(paths, self._least_paths)
        self._merged = effort.relaxed and (is_open or history[-1].bound == -math.inf)
        if self._merged:
            self._probe(swept)
            bias = float(np.mean(self._biases)) if self._biases else 0.0
            self._merged = bool(bias <= _HARMLESS_BIAS * np.mean(self._residuals))

    def _is_open(self, history: Sequence[Iteration]) -> bool:
        if not self._residuals or history[-1].bound == -math.inf:
            return False
        least = _OPEN_SHARE * abs(history[-1].bound) + self._policy.cost_rounding
        return bool(np.mean(self._residuals) > least)

    def _probe(self, swept: Swept) -> None:
        """Measure what merging the blocks hides, if there has been enough work since the last time."""
        policy, before = self._policy, self._probed_at_seconds
        due = max(before + probe_seconds(policy) / _PROBE_SHARE, _PROBE_GROWTH * before)
        if policy.work_seconds >= due:
            self._biases = [*self._biases, bias_along(policy, swept.walks)][-_RECENT_ITERATIONS:]
            self._probed_at_seconds = policy.work_seconds

    def memory(self) -> list[Array]:
        figures = [self._paths, self._merged, self._probed_at_seconds]
        return [np.array(values, float) for values in (figures, self._residuals, self._biases)]

    def recall(self, memory: list[Array]) -> None:
        (paths, merged, self._probed_at_seconds), self._residuals, self._biases = (
            values.tolist() for values in memory
        )
        self._paths, self._merged = int(paths), bool(merged)
