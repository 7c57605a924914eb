"""When training measures its gap, and with how much work. Both follow from the history alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from forebay.sddp.estimates import MeasuredGap
from forebay.sddp.gap import Budget, GapMeter
from forebay.sddp.policy import Policy
from forebay.sddp.stopping import Gap, Iteration, StoppingRule, single_rules

# Shares of training's work: for probes as it goes on, and for the measurement that it ends with.
_PROBE_SHARE, _FINAL_SHARE = 0.05, 0.1
# After a measurement that did not end training, the next waits until that one cost this share.
_FAILED_SHARE = 0.25
_GROWTH = 1.2  # of training's work, from one probe to the next
# In nominal seconds: what nobody would wait for, and what a stop is worth in any case.
_FREE_SECONDS, _STOP_SECONDS, _THOROUGH_SECONDS = 0.1, 0.3, 2.0
_FINAL_PATHS, _PROBE_PATHS, _STOP_PATHS = 4, 6, 30  # at least
_PROBE, _STOP, _THOROUGH, _FINAL = range(4)  # random streams
_START = Iteration(number=0, seconds=0.0, bound=-math.inf)


class GapWatch:
    def __init__(self, policy: Policy, paths: int | None = None) -> None:
        """`paths` replaces the budget of the measurement that training ends with."""
        self._policy, self._paths = policy, paths

    def final(self, last: Iteration) -> MeasuredGap:
        seconds = max(_FINAL_SHARE * last.work_seconds, _FREE_SECONDS)
        budget = Budget(seconds, _FINAL_PATHS, self._paths)
        return GapMeter(self._policy).measure(last.bound, budget, final_stream(last.number))

    def after(
        self, history: Sequence[Iteration], rules: Sequence[StoppingRule]
    ) -> MeasuredGap | None:
        """Measure the last iteration's policy, if that is due.

        Of many probes, one would meet a rule by luck. So a stop rests on more paths, freshly drawn.
        """
        last, meter = history[-1], GapMeter(self._policy)
        if last.bound == -math.inf:
            return None
        targets = [rule for rule in single_rules(rules) if isinstance(rule, Gap)]
        earlier = next((done for done in reversed(history[:-1]) if done.gap_paths), _START)
        since = last.work_seconds - earlier.work_seconds
        budget = Budget(max(_PROBE_SHARE * since, _FREE_SECONDS), _PROBE_PATHS)
        is_due = (
            last.work_seconds >= _GROWTH * earlier.work_seconds
            and meter.seconds_for(meter.paths_within(budget)) <= budget.seconds
            and meter.seconds_for(earlier.gap_paths) <= max(_FAILED_SHARE * since, _FREE_SECONDS)
        )
        # A forward pass can have an exact cost, but it is of the policy before the newest cuts.
        if not (is_due or any(rule.is_met([last]) for rule in targets)):
            return None
        found = meter.measure(last.bound, budget, [_PROBE, last.number])
        if found.kind == "exact":
            return found

        def stops(measured: MeasuredGap) -> bool:
            return any(rule.is_met([with_gap(last, measured)]) for rule in targets)

        paths = self._paths and max(self._paths, _STOP_PATHS)
        budget = Budget(max(_FINAL_SHARE * last.work_seconds, _STOP_SECONDS), _STOP_PATHS, paths)
        narrowing = math.sqrt(found.paths / (meter.paths_within(budget) or math.inf))
        if not stops(replace(found, half_width=found.half_width * min(narrowing, 1))):
            return found
        found = meter.measure(last.bound, budget, [_STOP, last.number])
        if found.kind != "exact" and found.half_width == 0 and stops(found):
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
