"""Whether a study's lower bound is valid, and why not."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.study.graph import Model


def bound_caveat(model: Model) -> str | None:
    """Say why the bound is heuristic, and which settings make it valid; None if it is valid.

    Cuts are linear in past inflows. Truncation and lognormal residuals are not, which matters
    once a plant reads a past inflow that differs from path to path.
    """
    modeling, case = model.study.settings.modeling, model.study.case
    uncertain, causes, fixes = _reads_uncertain_lags(model), [], []
    truncated = uncertain & _may_be_negative(model)
    truncates = modeling.inflow_non_negativity.method.startswith("truncation") and truncated.any()
    skews = modeling.inflow_residual.distribution == "lognormal_3p" and uncertain.any()
    if truncates:
        causes.append("truncated inflows")
    if skews:
        causes.append("lognormal residuals")
    if not causes:
        return None
    # Only a fit to a record without negative flows leaves nothing to truncate.
    inflows = case.inflows
    signed = (inflows.history_m3s < 0).any(axis=0) | np.isnan(inflows.history_m3s).all(axis=0)
    stays_negative = inflows.coefficients_given or (signed & truncated).any()
    if not modeling.inflow_residual.multiplies:
        fixes.append("--set modeling.inflow_residual.distribution=multiplicative")
    if truncates and (stays_negative or not fixes):
        fixes.append("--set modeling.inflow_non_negativity.method=penalty")
    cause = f"with inflow lags, {' and '.join(causes)} let cuts overshoot"
    return f"{cause}; for a valid bound, use {' and '.join(fixes)}"


def is_linear_in_lags(model: Model) -> bool:
    """Tell whether a cut holds at other past inflows than those that it was made at."""
    modeling = model.study.settings.modeling
    has_lags = np.any([step.psi.any(axis=0) for step in model.steps], axis=0)
    if modeling.inflow_residual.distribution == "lognormal_3p" and has_lags.any():
        return False
    truncates = modeling.inflow_non_negativity.method.startswith("truncation")
    return not (truncates and (has_lags & _may_be_negative(model)).any())


def _reads_uncertain_lags(model: Model) -> Array:
    """Mark the plants whose inflow, at some stage, depends on one that differs between paths."""
    settings, graph, case = model.study.settings, model.graph, model.study.case
    off_tree = settings.training_source.schemes["inflow"] != "in_sample" or graph.cyclic
    uncertain = np.zeros(len(model.dynamics.initial), bool)
    reads = np.zeros(len(case.hydros.id), bool)
    turns = 2 if graph.cyclic else 1  # a cycle's end feeds its start
    for stage in np.tile(np.arange(len(case.stages)), turns):
        step = model.dynamics.steps[stage]
        reads |= (uncertain[: step.psi.size].reshape(step.psi.shape) & (step.psi != 0)).any(axis=0)
        outcomes = sum(
            len(graph.nodes[node].draws) for node in np.flatnonzero(case.nodes.stage == stage)
        )
        varies = reads | ((step.sigma_m3s > 0) & (outcomes > 1)) | off_tree
        uncertain = step.carry @ uncertain + step.feed @ varies > 0
    return reads


def _may_be_negative(model: Model) -> Array:
    """Mark the plants whose inflow can be negative in training."""
    case, plants = model.study.case, len(model.study.case.hydros.id)
    found = ~np.all([step.never_negative for step in model.steps], axis=0)
    given = [model.dynamics.initial, *(step.shift for step in model.steps if np.ndim(step.shift))]
    scheme = model.study.settings.training_source.schemes["inflow"]
    if scheme == "historical":
        given.append(case.inflows.history_m3s)
    elif scheme == "external":
        given.append(case.scenarios.external[..., case.series["inflow"]])
    for flows_m3s in given if plants else ():
        found |= (np.reshape(flows_m3s, (-1, plants)) < 0).any(axis=0)
    return np.asarray(found)
