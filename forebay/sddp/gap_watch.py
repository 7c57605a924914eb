"""When training measures its gap, and with how much work. Both follow from the history alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from forebay.sddp.estimates import MeasuredGap
from forebay.sddp.gap import Budget, GapMeter
from forebay.sddp.policy import Policy
from forebay.sddp.stopping import Gap, Iteration, StoppingRule, single_rules

_SHARE = 0.1  # of training's work: both for the probes as it goes on, and for the last measurement
# By what factor that work grows from one probe to the next, and after a try at stopping has failed.
_GROWTH, _GROWTH_AFTER_TRY = 1.2, 1.5
# In nominal seconds: what nobody would wait for, and what a stop is worth in any case.
_FREE_SECONDS, _STOP_SECONDS, _THOROUGH_SECONDS = 0.1, 0.3, 2.0
_LEAST_PATHS, _STOP_PATHS = 4, 30
_TYPICAL_WIDTH = 3.0  # of an interval, in gaps, times the root of its paths
_PROBE, _STOP, _THOROUGH, _FINAL = range(4)  # random streams
_START = Iteration(number=0, seconds=0.0, bound=-math.inf)


class GapWatch:
    def __init__(self, policy: Policy, paths: int | None = None) -> None:
        """`paths` replaces the budget of the measurement that training ends with."""
        self._policy, self._paths = policy, paths
        self.inherited_gap = math.nan  # of the policy that training started from, if any

    def final(self, last: Iteration) -> MeasuredGap:
        seconds = max(_SHARE * last.work_seconds, _FREE_SECONDS)
        budget = Budget(seconds, _LEAST_PATHS, self._paths)
        return GapMeter(self._policy).measure(last.bound, budget, final_stream(last.number))

    def after(
        self, history: Sequence[Iteration], rules: Sequence[StoppingRule]
    ) -> MeasuredGap | None:
        """Measure the last iteration's policy, if that is due.

        Of many probes, one would meet a rule by luck. So a stop rests on more paths, freshly drawn.
        """
        last = history[-1]
        targets = [rule for rule in single_rules(rules) if isinstance(rule, Gap)]

        def stops(done: Iteration) -> bool:
            return any(rule.is_met([done]) for rule in targets)

        earlier = next((done for done in reversed(history[:-1]) if done.gap_paths), _START)
        was_near = stops(replace(earlier, gap_half_width=0.0))
        growth = _GROWTH_AFTER_TRY if was_near else _GROWTH
        # A forward pass can have an exact cost, but it is of the policy before the newest cuts.
        is_urgent = stops(last)
        is_early = last.work_seconds < growth * earlier.work_seconds
        if last.bound == -math.inf or (is_early and not is_urgent):
            return None
        meter, since = GapMeter(self._policy), last.work_seconds - earlier.work_seconds
        if last.number == 1 and stops(self._as_inherited(last)):
            return self._for_a_stop(meter, last, stops)
        probe = Budget(max(_SHARE * since, _FREE_SECONDS), _LEAST_PATHS)
        if meter.survey(probe).seconds > probe.seconds and not is_urgent:
            return None
        found = meter.measure(last.bound, probe, [_PROBE, last.number])
        if found.kind == "exact":
            return found
        stop_paths = meter.survey(self._stop_budget(last)).paths or math.inf
        typical = _TYPICAL_WIDTH * abs(found.policy_cost - last.bound) / math.sqrt(stop_paths)
        hoped = replace(found, half_width=min(found.half_width, typical))
        return self._for_a_stop(meter, last, stops) if stops(with_gap(last, hoped)) else found

    def _as_inherited(self, last: Iteration) -> Iteration:
        cost = last.bound + self.inherited_gap * abs(last.bound)
        return replace(
            last, exact_cost=math.nan, policy_cost=cost, gap=self.inherited_gap, gap_half_width=0.0
        )

    def _stop_budget(self, last: Iteration) -> Budget:
        paths = self._paths and max(self._paths, _STOP_PATHS)
        return Budget(max(_SHARE * last.work_seconds, _STOP_SECONDS), _STOP_PATHS, paths)

    def _for_a_stop(
        self, meter: GapMeter, last: Iteration, stops: Callable[[Iteration], bool]
    ) -> MeasuredGap:
        found = meter.measure(last.bound, self._stop_budget(last), [_STOP, last.number])
        if found.kind != "exact" and found.half_width == 0 and stops(with_gap(last, found)):
            # Paths that all came out alike say nothing of the rare ones, so look much further.
            budget = Budget(max(last.work_seconds, _THOROUGH_SECONDS), found.paths)
            return meter.measure(last.bound, budget, [_THOROUGH, last.number])
        return found


def final_stream(iteration: int) -> list[int]:
    return [_FINAL, iteration]


def with_gap(done: Iteration, measured: MeasuredGap) -> Iteration:
    return replace(
        done,
        exact_cost=measured.policy_cost if measured.kind == "exact" else math.nan,
        policy_cost=measured.policy_cost,
        gap=measured.share,
        gap_half_width=measured.half_width_share,
        gap_paths=measured.paths,
    )
