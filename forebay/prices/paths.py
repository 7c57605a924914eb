"""Price levels for paths whose inflows are given, so that a dry series meets a dry year's prices."""

from __future__ import annotations

from functools import cache

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.case import Case
from forebay.hydrology.draws import Draws
from forebay.hydrology.dynamics import Dynamics
from forebay.prices.chain import PriceChain, following_stages
from forebay.prices.link import level_step
from forebay.sddp.forward import pick
from forebay.sddp.graph import Detour, Sampler

_MOST_NOISE = 6.0  # no inflow rules a level out


def suiting_flows(sampler: Sampler, case: Case, chain: PriceChain, dynamics: Dynamics) -> Sampler:
    """Draw each path's levels from the chain, given all of that path's inflows.

    The weather makes the price, so the draw may know later inflows. The policy sees only the level.
    Round a cycle, which has no end to work back from, it knows those up to each step.
    """
    if (weight := chain.inflow_weight) is None:
        return sampler
    following, node, cyclic = following_stages(case), chain.node, case.stages.cycle_start != NONE

    def start(rng: np.random.Generator, numbers: Array) -> Detour:
        redraw, every = sampler(rng, numbers).redraw, np.arange(len(numbers))
        blank = Draws.of_noise(np.zeros((len(numbers), case.series["ncs"].stop))).pack()
        state = np.tile(dynamics.initial, (len(numbers), 1))

        def likelihood(step: int, stage: int) -> Array:
            """Return that of each path's inflows in each level. Call it for each step in turn."""
            nonlocal state
            given = Draws.unpack(redraw(step, node[stage].max(), every, blank)).given
            flows_m3s = given[:, case.series["inflow"]]
            found = np.zeros((len(numbers), len(chain)))
            for level in np.flatnonzero(chain.present[stage]).tolist():
                own = level_step(chain, dynamics.steps[stage], stage, level)
                noise = np.nan_to_num(own.noise_of(own.expected_m3s(state), flows_m3s)) @ weight
                found[:, level] = np.exp(-(noise.clip(-_MOST_NOISE, _MOST_NOISE) ** 2) / 2)
            state = dynamics.steps[stage].advance(state, np.nan_to_num(flows_m3s))
            return found

        @cache
        def with_hindsight() -> list[Array]:
            found = [likelihood(stage, stage) for stage in range(len(following))]
            for stage in reversed(range(len(found) - 1)):
                found[stage] *= found[stage + 1] @ chain.transition[stage].T
                found[stage] /= found[stage].max(axis=1, keepdims=True)
            return found

        stage, chances = 0, np.tile(chain.first_probability, (len(numbers), 1))

        def route(step: int) -> Array | None:
            nonlocal stage, chances
            if stage == NONE:
                return None
            evidence = likelihood(step, stage) if cyclic else with_hindsight()[stage]
            level = pick(chances * evidence.clip(min=1e-200), rng.random(len(numbers)))
            routed = node[stage, level]
            stage, chances = int(following[stage]), chain.transition[stage, level]
            return np.asarray(routed)

        return Detour(redraw, route)

    return start
