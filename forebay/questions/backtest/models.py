"""One case under plain PAR and under regimes, from its files to the backtest of both."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from forebay.arrays import year_of
from forebay.case.loading import read_case
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.parallel.compute import Compute
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import case_files
from forebay.pipeline.study import run_study
from forebay.questions.backtest.policies import Trial, Years, backtest
from forebay.questions.backtest.replay import Span, year_of_policy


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
) -> dict[str, Any]:
    """Keep the two runs in `out`, as `regimes` and `par`. The first holds the backtest."""
    if fit_years:
        overrides = overrides | {
            "estimation.history_years": dict(zip(("from", "to"), fit_years, strict=True))
        }
    plain = {key: value for key, value in overrides.items() if key.partition(".")[0] != "regimes"}
    runs: dict[str, dict[str, Any]] = {
        "regimes": {"regimes": {}} | overrides,
        "par": plain | {"regimes": None},
    }
    # What would stop the backtest is found before the training.
    checked = read_case(case_files(case), runs["regimes"]).case
    year_of_policy(checked, trial.policy_year)
    Span.of(checked, trial.years)
    if fit_years and not trial.years:
        trial = replace(trial, years=_held_out(checked, fit_years))
    stores = []
    for name, settings in runs.items():
        observer.say(f"compare: running '{name}'")
        stores.append(
            run_study(
                case,
                f"{out.rstrip('/')}/{name}",
                overrides=settings,
                overwrite=overwrite,
                compute=compute,
                observer=observer,
            )
        )
    return backtest(stores[0], trial, stores[1], observer)


def _held_out(case: Case, fit_years: Years) -> Years:
    """Return the years after those that are fitted or, if there are none, those before."""
    span = Span.of(case, None)
    calendar = year_of(span.start)
    for outside in (calendar > fit_years[1], calendar < fit_years[0]):
        if years := sorted(set(span.years[outside].tolist()) - set(span.years[~outside].tolist())):
            return years[0], years[-1]
    raise refuse("--fit-years", "", "they leave no whole year to test on", "Fit fewer")
