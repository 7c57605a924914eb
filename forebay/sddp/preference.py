"""The state that each node prefers to end in, where its cuts leave it a choice, and how firmly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from forebay.arrays import Array
from forebay.sddp.explored import caution_after
from forebay.sddp.policy import Policy
from forebay.sddp.stopping import Iteration
from forebay.sddp.walks import Walk

_NEWEST_SHARE = 0.25  # of the latest pass, in the centre of the trial points


class Preference:
    """On one path it is the state of the cheapest pass, so a policy that found the optimum keeps it.

    Otherwise it is the centre of the trial points while the bound climbs, and then stays put. From
    there on, training explores just the states that the policy will go to.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._centres = list(policy.preferred)
        self._least_cost = np.inf

    def start_from(self, states: Mapping[int, Array]) -> None:
        self._policy.prefer(states)
        self._centres = list(self._policy.preferred)

    def note_trial_points(self, states: Mapping[int, Array]) -> None:
        """Take a pass's trial points, by node."""
        for node, points in states.items():
            centre = self._centres[node]
            self._centres[node] = centre + _NEWEST_SHARE * (points.mean(axis=0) - centre)

    def note_plan(self, walk: Walk) -> None:
        """Take a pass along the only path, if it is the cheapest so far."""
        if walk.costs[0] < self._least_cost:
            self._least_cost = float(walk.costs[0])
            for visit in (visit for visits in walk.visits for visit in visits):
                self._policy.preferred[visit.node] = visit.decided[0]

    def follow_trial_points(self) -> None:
        if self._least_cost == np.inf:
            self._policy.preferred = list(self._centres)

    def note_progress(self, history: Sequence[Iteration]) -> None:
        if self._policy.options.keep_to_explored:
            self._policy.caution = caution_after(history)

    def memory(self) -> list[Array]:
        figures = np.array([self._least_cost, self._policy.caution])
        return [figures, *self._centres, *self._policy.preferred]

    def recall(self, memory: list[Array]) -> None:
        figures, *states = memory
        nodes = len(self._centres)
        self._least_cost, *caution = figures.tolist()
        self._policy.caution = caution[0] if caution else 0.0  # earlier releases kept none
        self._centres, self._policy.preferred = states[:nodes], states[nodes:]
