"""Fitting a case's chain of price levels, and saying what was found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay import ceilings
from forebay.case.review.consistency import check_horizon
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.components.market.records import Markets
from forebay.components.market.settings import PriceSettings
from forebay.errors import refuse, suggest
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE
from forebay.files.spreadsheets.cells import plain
from forebay.hydrology.model import InflowModel
from forebay.prices import evidence
from forebay.prices.chain import PriceChain, with_price_nodes
from forebay.prices.guards import check_remedies
from forebay.prices.history import chain_of_history
from forebay.prices.link import with_link
from forebay.prices.scenarios import chain_of_scenarios
from forebay.wording import counted, number


def fit_prices(
    case: Case, written: Case, model: InflowModel, settings: Settings, findings: Findings
) -> PriceChain:
    """`written` is the case with any stages that a later start drops."""
    own, market = settings.prices, case[Markets]
    assert own is not None
    if len(case.stages) * own.levels > ceilings.STAGES * ceilings.REGIMES:
        problem = f"stages x levels exceed the limit of {ceilings.STAGES * ceilings.REGIMES:,}"
        raise refuse(OWN_FILE, "prices.levels", problem, "Use fewer")
    if market.scenario_file and own.history_years:
        problem = "the levels come from the scenarios, and the history serves only to backtest"
        raise refuse(OWN_FILE, "prices.history_years", problem, "Remove it")
    chain = (chain_of_scenarios if market.scenario_file else chain_of_history)(case, own, findings)
    chain = _linked(chain, case, written, model, settings, own)
    chain = _from_today(chain, own.initial, prune=market.scenario_file is not None)
    stage, level = np.nonzero(chain.present)
    check_remedies(case, chain.block_price_per_mwh[stage, level], stage, findings)
    check_horizon(with_price_nodes(case, chain), settings, findings)
    findings.raise_errors()
    return chain


def _linked(
    chain: PriceChain,
    case: Case,
    written: Case,
    model: InflowModel,
    settings: Settings,
    own: PriceSettings,
) -> PriceChain:
    if len(chain) == 1:
        return replace(chain, link="none, with one level")
    if case[Markets].scenario_file:
        paired = evidence.of_scenarios(case, written, model)
        lacking = f"under {evidence.LEAST_YEARS} scenarios are named by years of the inflow record"
    else:
        fitted = fitted_periods(case, settings.estimation)
        paired = evidence.of_history(case, fitted, own.history_years)
        lacking = f"prices and inflows share under {evidence.LEAST_YEARS} years of record"
    if settings.training_source.schemes["inflow"] == "external":
        paired, lacking = None, "training takes the case's own inflow scenarios"
    if paired is None:
        if own.inflow_link is True:
            raise refuse(OWN_FILE, "prices.inflow_link", lacking, "Remove it")
        return replace(chain, link=f"none, since {lacking}")
    measured = paired.correlation
    kept = (
        paired.linked_plants() if own.inflow_link == "auto" else (measured != 0) & own.inflow_link
    )
    strongest = int(np.abs(measured * kept if kept.any() else measured).argmax())
    found = (
        f"a correlation of {measured[strongest]:z.2f} with {case.hydros.name[strongest]}"
        f" over {paired.years} years"
    )
    chain = replace(chain, data_correlation=measured)
    if not kept.any():
        why = "may be chance" if own.inflow_link else "is left out, as inflow_link is false"
        return replace(chain, link=f"none: {found} {why}")
    if kept.sum() > 1:
        found += f", and weaker ones with {counted(int(kept.sum()) - 1, 'other plant')}"
    correlation = np.where(kept, measured, 0.0)
    chain = with_link(chain, case, model, correlation, paired.weights(correlation))
    return replace(chain, link=found)


def _from_today(chain: PriceChain, initial: float | str | None, *, prune: bool) -> PriceChain:
    """Fix the first stage's level. With `prune`, drop the levels that cannot follow it."""
    if initial is None:
        return chain
    if isinstance(initial, str):
        names = chain.price_level_name[chain.present[0]].tolist()
        if plain(initial) not in map(plain, names):
            problem = f"the first stage has no level '{initial}'"
            raise refuse(OWN_FILE, "prices.initial", problem, suggest(initial, names, most=15))
        level = list(map(plain, chain.price_level_name)).index(plain(initial))
    else:
        level = chain.level_at(0, initial)
    price = number(chain.price_per_mwh[0, level])
    today = f"the first stage is set to {chain.price_level_name[level]}, whose price is {price}"
    chain = replace(chain, first_probability=np.eye(len(chain))[level], today=today)
    if not prune or chain.transition[-1].any():
        return chain
    reached = chain.probability > 0
    return replace(
        chain,
        price_per_mwh=np.where(reached, chain.price_per_mwh, np.nan),
        block_price_per_mwh=np.where(reached[:, :, None], chain.block_price_per_mwh, np.nan),
        transition=np.where(reached[:, :, None], chain.transition, 0.0),
    )


def in_words(chain: PriceChain) -> str:
    """Return the line that the fit step prints."""
    levels = counted(len(chain), "price level")
    return f"{levels} from {chain.source}; {chain.today}; link to inflow: {chain.link}"
