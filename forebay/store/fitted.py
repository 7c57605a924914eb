"""A store's case as its fit leaves it: with a node for each regime or price level."""

from __future__ import annotations

from forebay.arrays import from_group
from forebay.components.core.case import Case
from forebay.components.registry import case_from_group
from forebay.hydrology.regimes.model import Regimes, with_regime_nodes
from forebay.prices.chain import GROUP, PriceChain, with_price_nodes
from forebay.store.store import Store


def read_regimes(store: Store) -> Regimes | None:
    """Return the regimes, if there are several. A single one changes nothing."""
    regimes = from_group(Regimes, store.read("regimes")) if "regimes" in store else None
    return regimes if regimes and len(regimes) > 1 else None


def read_prices(store: Store) -> PriceChain | None:
    return from_group(PriceChain, store.read(GROUP)) if GROUP in store else None


def stored_case(store: Store) -> Case:
    case = with_regime_nodes(case_from_group(store.read("case")), read_regimes(store))
    return with_price_nodes(case, read_prices(store))
