"""The user's rules with each stage's blocks merged, such that a plan's mean still meets them.

A sum over blocks can be written in their mean only if it weighs them by their hours. The mean of a
rule's rows is kept where it does so, and left out elsewhere, which relaxes the LP. A cost cannot be
left out, so its stage is then not merged.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import NONE, Array, ratio
from forebay.components.core.blocks import Blocks, Merged
from forebay.components.core.study import Study
from forebay.components.rules.records import OWN_VALUES, Rules, RuleTerms, RuleVariables
from forebay.components.rules.rows import HYDRO_MAX

_ROUNDING = 1e-12


def _weights(lower: Array, blocks: Blocks) -> Array:
    """Return, by stage, entity and block, the weights in the mean of those that exist."""
    shares = np.where(np.isnan(lower), 0.0, blocks.share[:, None])
    return ratio(shares, shares.sum(axis=2, keepdims=True))


def _mean(bounds: Array, weights: Array) -> Array:
    mean = (np.where(weights > 0, bounds, 0.0) * weights).sum(axis=2, keepdims=True)
    return np.where(weights.any(axis=2, keepdims=True), mean, np.nan)


def merge_variables(study: Study, blocks: Blocks) -> Merged:
    own = study.case[RuleVariables]
    weights = _weights(own.lower, blocks)
    return Merged([replace(own, lower=_mean(own.lower, weights), upper=_mean(own.upper, weights))])


def merge_rules(study: Study, blocks: Blocks) -> Merged:
    rules, terms = study.case[Rules], study.case[Rules].terms
    row_weights = _weights(rules.lower, blocks)
    cost_weights = np.ones((*rules.fixed_cost.shape, blocks.share.shape[1]))
    weights = np.concatenate([row_weights, cost_weights], axis=1)
    weighted = terms.coefficient * weights[terms.stage, terms.owner, terms.owner_block]

    keys = np.column_stack([terms.stage, terms.owner, terms.result, terms.entity])
    keys, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    stage, owner, result, entity = keys.T
    by_block = np.zeros((len(keys), blocks.share.shape[1]))
    np.add.at(by_block, (group.ravel(), terms.block.clip(min=0)), weighted)
    total, is_whole_stage = by_block.sum(axis=1), terms.block[first] == NONE
    miss = np.abs(by_block - total[:, None] * blocks.share[stage]).max(axis=1)
    is_uneven = ~is_whole_stage & (miss > _ROUNDING * np.abs(by_block).max(axis=1))
    is_uneven |= _changed_by_merging(study, blocks)[stage, result]
    fails = np.zeros(weights.shape[:2], bool)  # by stage and owner
    fails[stage[is_uneven], owner[is_uneven]] = True

    kept = ~fails[stage, owner]
    merged_terms = RuleTerms(
        stage=stage[kept],
        owner=owner[kept],
        owner_block=np.zeros(kept.sum(), int),
        result=result[kept],
        entity=entity[kept],
        block=np.where(is_whole_stage[kept], NONE, 0),
        coefficient=total[kept],
    )
    row_fails, cost_fails = np.split(fails, [len(rules.id)], axis=1)
    row_weights = np.where(row_fails[..., None], 0.0, row_weights)
    lower, upper = _mean(rules.lower, row_weights), _mean(rules.upper, row_weights)
    # Looser rows might no longer bound what a cost rewards.
    may_run_away = may_earn_without_limit(study) & ~np.isnan(rules.lower).all(axis=(1, 2))
    merged = replace(rules, lower=lower, upper=upper, terms=merged_terms)
    return Merged([merged], ~cost_fails.any(axis=1) & ~may_run_away)


def _changed_by_merging(study: Study, blocks: Blocks) -> Array:
    """Tell by stage and result whether the merged LP may lack the mean of its values."""
    case, names = study.case, study.case[Rules].result_name
    penalties = [penalty for own in case.components for penalty in own.penalties.values()]
    # A limit that holds in some blocks only may vanish, and its violation with it.
    is_violation = np.isin(names, [own.result for own in penalties if own.is_violation])
    is_steady = blocks.alike(case.hydros.limits) & blocks.alike(case.groups.limits)
    return np.asarray(is_violation | np.outer(~is_steady, names == HYDRO_MAX))


def may_earn_without_limit(study: Study) -> Array:
    """Tell by stage whether a cost rewards a result, or a variable that has no bound on that side."""
    rules, variables, terms = study.case[Rules], study.case[RuleVariables], study.case[Rules].terms
    rewards = terms.coefficient < 0
    is_open = rewards.copy()
    own = np.flatnonzero(rules.result_name[terms.result] == OWN_VALUES)
    place = terms.stage[own], terms.entity[own], terms.block[own].clip(min=0)
    is_open[own] = np.isinf(np.where(rewards[own], variables.upper[place], variables.lower[place]))
    stages = terms.stage[is_open & (terms.owner >= len(rules.id))]
    return np.isin(np.arange(len(study.case.stages)), stages)
