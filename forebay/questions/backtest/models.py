"""One case with and without regimes or price levels, from its files to the backtest of both."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from forebay.arrays import year_of
from forebay.case.loading import read_case
from forebay.case.settings.layers import own_settings
from forebay.components.core.case import Case
from forebay.components.market.records import market_of
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.reader import Reader
from forebay.parallel.compute import Compute
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import case_files
from forebay.pipeline.study import run_study
from forebay.questions.backtest.known_inflows import with_known_inflows_on_record
from forebay.questions.backtest.mean_price import train_on_mean_prices
from forebay.questions.backtest.policies import Trial, Years, backtest
from forebay.questions.backtest.replay import Span, year_of_policy
from forebay.store.store import Store
from forebay.study.rules.naming import RulesLike


def compare_models(
    case: str,
    out: str,
    trial: Trial,
    fit_years: Years | None,
    *,
    overrides: dict[str, Any],
    overwrite: bool,
    compute: Compute,
    observer: Observer,
    rules: RulesLike | None = None,
) -> dict[str, Any]:
    """Keep the two runs in `out`. The first holds the backtest.

    They are `regimes` and `par` or, for a case with prices, `price-levels` and `mean-price`.
    """
    files, out = case_files(case), out.rstrip("/")
    sections = [*own_settings(Reader(files, Findings())), *overrides]
    has_prices = any(key.partition(".")[0] == "prices" for key in sections)
    window = dict(zip(("from", "to"), fit_years, strict=True)) if fit_years else None
    if window:
        overrides = overrides | {"estimation.history_years": window}
    plain = {key: value for key, value in overrides.items() if key.partition(".")[0] != "regimes"}
    # What would stop the backtest is found before the training.
    checked = read_case(files, overrides if has_prices else {"regimes": {}} | overrides).case
    year_of_policy(checked, trial.policy_year)
    checked = with_known_inflows_on_record(checked, trial.policy_year)
    Span.of(checked, trial.years)
    if fit_years and not trial.years:
        trial = replace(trial, years=_held_out(checked, fit_years))

    def run(name: str, settings: dict[str, Any]) -> Store:
        observer.say(f"compare: running '{name}'")
        return run_study(
            case,
            f"{out}/{name}",
            overrides=settings,
            overwrite=overwrite,
            compute=compute,
            observer=observer,
            rules=rules,
        )

    if market := market_of(checked):
        if window and not market.scenario_file:
            overrides = overrides | {"prices.history_years": window}
        own = run("price-levels", overrides)
        rival = train_on_mean_prices(own, f"{out}/mean-price", compute, observer)
    else:
        own, rival = (
            run("regimes", {"regimes": {}} | overrides),
            run("par", plain | {"regimes": None}),
        )
    return backtest(own, trial, rival, observer)


def _held_out(case: Case, fit_years: Years) -> Years:
    """Return the years after those that are fitted or, if there are none, those before."""
    span = Span.of(case, None)
    calendar = year_of(span.start)
    for outside in (calendar > fit_years[1], calendar < fit_years[0]):
        if years := sorted(set(span.years[outside].tolist()) - set(span.years[~outside].tolist())):
            return years[0], years[-1]
    raise refuse("--fit-years", "", "they leave no whole year to test on", "Fit fewer")
