"""The part of the fit step that makes the chain of price levels."""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from forebay.arrays import to_group
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.errors import InputError
from forebay.files.findings import Findings
from forebay.hydrology.model import InflowModel
from forebay.pipeline.observer import Observer
from forebay.prices.chain import GROUP
from forebay.prices.fit import fit_prices, in_words
from forebay.store.store import Store


def store_price_chain(
    store: Store,
    case: Case,
    written: Case,
    model: InflowModel,
    settings: Settings,
    findings: Findings,
    observer: Observer,
) -> None:
    if settings.prices is None:
        return
    try:
        with threadpool_limits(1):
            chain = fit_prices(case, written, model, settings, findings)
    except InputError as error:
        raise store.origins.of_error(error) from None
    store.write(GROUP, to_group(chain))
    observer.say(f"fit: {in_words(chain)}")
