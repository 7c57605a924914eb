"""One year of a policy, applied again and again along the record."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE, Array, positions, year_of
from forebay.calendar.seasons import Seasons, study_periods
from forebay.case.review.regimes import first_partial_stage
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.components.hydro.names import plant_label
from forebay.components.market.records import Markets, market_of
from forebay.errors import refuse
from forebay.hydrology.draws import Draws
from forebay.hydrology.history import Windows, consecutive, spans_in_words, stretches
from forebay.hydrology.scores import forecast_crps, normalised
from forebay.parallel.compute import Compute
from forebay.pipeline.failures import explained
from forebay.pipeline.inputs import Stored
from forebay.pipeline.simulate import loaded_policy
from forebay.prices.periods import record_periods
from forebay.sddp.graph import Detour
from forebay.sddp.policy import Policy
from forebay.sddp.problem import StageProblem
from forebay.sddp.simulation import Decisions, Simulator
from forebay.study.graph import Model


@dataclass(frozen=True)
class Span:
    """Whole years of the record. Each starts in the study's first season, and is named by that date."""

    years: Array
    rows: Array  # of the record, for each step
    start: Array
    end: Array
    inflow_m3s: Array
    note: str  # on the years that holes leave out, or empty

    @classmethod
    def of(cls, case: Case, years: tuple[int, int] | None) -> Span:
        inflows, seasons = case.inflows, Seasons(case.stages.seasons)
        if not len(case.hydros.id) and not len(inflows.history_start):
            problem = "the case has no hydro plant, and so no record of inflows to run along"
            raise refuse(
                "backtest", "", problem, "Use `forebay what-if`, or the run's own simulation"
            )
        if (lacking := np.isnan(inflows.history_m3s).all(axis=0)).any():
            problem = f"the case has no record for {plant_label(case, int(lacking.argmax()))}"
            raise refuse("backtest", "", problem, "Give every plant an inflow history")
        last = seasons.period_of(inflows.history_start[-1].item())
        edges = np.append(inflows.history_start, np.datetime64(last.end))
        season = np.append(inflows.history_season, seasons.period_of(last.end).season)
        first = seasons.period_of(case.stages.start[0].item()).season
        new_year = np.flatnonzero((season == first) & (np.append(NONE, season[:-1]) != first))
        # A year's first week may begin in December, but its fourth day never does.
        named = year_of(edges[new_year[:-1]] + (3 if seasons.cycle == "weekly" else 0))
        whole = new_year[1:] <= stretches(inflows.history_m3s, new_year[:-1])[1]
        if whole.any() and market_of(case):
            whole &= _with_prices(case, new_year)
        (since, until), note = _chosen_years(named[whole], years)
        chosen = np.flatnonzero((since <= named) & (named <= until))
        rows = np.arange(new_year[chosen[0]], new_year[chosen[-1] + 1])
        year = named[np.searchsorted(new_year, rows, side="right") - 1]
        return cls(
            years=year,
            rows=rows,
            start=edges[rows],
            end=edges[rows + 1],
            inflow_m3s=inflows.history_m3s[rows],
            note=note,
        )


def _with_prices(case: Case, new_year: Array) -> Array:
    """Mark the years, which start at these rows of the record, that have a price in each period."""
    if case[Markets].history_file is None:
        problem = "the case has price scenarios, but no record of prices to replay"
        raise refuse("backtest", "", problem, "Name one as history under [prices], beside them")
    price = record_periods(case).mean_per_mwh
    found = new_year[1:] <= stretches(price[:, None] + case.inflows.history_m3s, new_year[:-1])[1]
    if not found.any():
        problem = f"{case[Markets].history_file} and the inflows share no whole year"
        raise refuse("backtest", "", problem, "Lengthen either")
    return np.asarray(found)


def _chosen_years(whole: Array, years: tuple[int, int] | None) -> tuple[tuple[int, int], str]:
    """Storage cannot be carried across a hole, so the years are those of one unbroken run."""
    if not len(whole):
        problem = "the plants' records share no whole year"
        raise refuse("backtest", "", problem, "Lengthen them")
    runs, available = consecutive(whole), spans_in_words(whole)
    if years is None:
        longest = max(reversed(runs), key=len)
        note = (
            f"The record has holes, so of its years {available} only the longest unbroken run is"
            f" tested, {spans_in_words(longest)}. Choose another with --years."
        )
        return (int(longest[0]), int(longest[-1])), note if len(runs) > 1 else ""
    if not any(run[0] <= years[0] <= years[1] <= run[-1] for run in runs):
        problem = f"{years[0]} to {years[1]} is no span within the record's {available}"
        fix = "Choose years of the record" + (" with no hole between them" if len(runs) > 1 else "")
        raise refuse("--years", "", problem, fix)
    return years, ""


def year_of_policy(case: Case, number: int | None) -> tuple[int, Array]:
    """Return the year whose cuts are used, counted from 1, and its stages."""
    stages, length = case.stages, len(Seasons(case.stages.seasons).cycle_order)
    if (stage := first_partial_stage(case)) is not None:
        problem = f"stage {stages.id[stage]} is not one whole season, such as a month"
        raise refuse("backtest", "", problem, "Backtest a monthly study, or use `forebay what-if`")
    if case.nodes.declared:
        problem = "the record does not say which of the declared nodes held"
        raise refuse("backtest", "", problem, "Use [regimes] in their place, or `forebay what-if`")
    first, cyclic = max(stages.cycle_start, 0), stages.cycle_start != NONE
    # A year has each season, and may have its last week twice.
    season = np.array([period.season for period in study_periods(stages)])[first:]
    new_year = np.flatnonzero((season == season[0]) & (np.append(NONE, season[:-1]) != season[0]))
    parts = np.split(np.arange(len(season)), new_year[1:])
    years = [first + own for own in parts if len(set(season[own])) == length]
    if not (count := len(years)) or (cyclic and count < len(parts)):
        problem = "the study's cycle is not whole years" if cyclic else "the study is under a year"
        raise refuse("backtest", "", problem, "Lengthen it")
    number = number or (1 if cyclic else (count + 1) // 2)
    if not 1 <= number <= count:
        raise refuse("--policy-year", "", f"there is no year {number}", f"Give 1 to {count}")
    return number, years[number - 1]


class Replay:
    """The regime of each step is the likeliest one so far or, with `viterbi`, in hindsight."""

    def __init__(self, stored: Stored, span: Span, policy_year: int | None, viterbi: bool) -> None:
        case, regimes = stored.case, stored.regimes
        self.stored, self.span = stored, span
        self.policy_year, self._year = year_of_policy(case, policy_year)
        seasons = [period.season for period in study_periods(case.stages)]
        place = positions(np.array(seasons)[self._year], case.inflows.history_season[span.rows])
        if (place == NONE).any():
            problem = f"year {self.policy_year} of the study lacks a season"
            raise refuse("--policy-year", "", problem, "Choose another")
        self.stages = self._year[place]
        self._belief = np.ones((len(case.inflows.history_start), 1))
        if regimes:
            self._belief = np.eye(len(regimes))[regimes.decoded] if viterbi else regimes.filtered
        self._count = self._belief.shape[1]
        model, self.nodes = self._laid_on_record(stored.model(outputs=True))
        self.model = self._opened(model)

    def _laid_on_record(self, model: Model) -> tuple[Model, Array]:
        """Return the model to replay, and its node at each step."""
        return model, self._count * self.stages + self._belief[self.span.rows].argmax(axis=1)

    def _complete(self, policy: Policy) -> None:
        """Give cuts to any nodes that the stored policy lacks."""

    def _forecast(self, step: int) -> tuple[Array, Array]:
        """Return the nodes of a step's stage, and their chances as seen from the step before."""
        regimes, row = self.stored.regimes, self.span.rows[step]
        belief = self._belief[row - 1] if row else np.full(self._count, 1 / self._count)
        moves = regimes.chain.transition if regimes else np.ones((1, 1))
        return self._count * self.stages[step] + np.arange(self._count), belief @ moves

    @property
    def problems(self) -> list[StageProblem]:
        return [self.model.graph.nodes[node].problem for node in self.nodes]

    @property
    def seen_share(self) -> float | None:
        """How much of the span shaped the policy; None if the case gives an inflow model of its own."""
        seen = self._seen_steps()
        return None if seen is None else float(seen.mean())

    def _seen_steps(self) -> Array | None:
        case, settings = self.stored.case, self.stored.settings
        is_given = case.inflows.coefficients_given or not np.isnan(case.inflows.mean_m3s).all()
        if is_given or not len(case.hydros.id):
            return None
        seen, source = fitted_periods(case, settings.estimation), settings.training_source
        residuals = "historical_residuals" in case.stages.sampling_method
        if source.schemes["inflow"] == "historical" or (
            residuals and not source.openings_from_file
        ):
            years = Windows.of(case, self.stored.inflow_model, source.years).years
            named = year_of(case.inflows.history_start)
            reach = np.ptp(year_of(case.stages.start))
            seen |= np.isin(named, years[:, None] + np.arange(reach + 1))
            seen |= case.stages.cycle_start != NONE and source.schemes["inflow"] == "historical"
        return np.asarray(seen[self.span.rows])

    @property
    def cannot_see_ahead(self) -> bool:
        """Whether the year's last cuts lie within a year of an end at which water is worthless."""
        stages = self.stored.case.stages
        valued = stages.cycle_start != NONE or self.stored.boundary is not None
        return not valued and self._year[-1] + len(self._year) >= len(stages)

    def _opened(self, model: Model) -> Model:
        """Let the year start from its own end, and from the record's first lags."""
        first, last, nodes = int(self._year[0]), int(self._year[-1]), list(model.graph.nodes)
        start = int(self.stages[0])
        if model.state_keys[last] != model.first_keys[first] or (
            model.first_keys[start] != model.first_keys[0]
        ):
            problem = "commitments or water in transit do not line up from one year to the next"
            raise refuse(
                "--policy-year", "", problem, "Choose a year further from the study's ends"
            )
        for node in np.flatnonzero(np.isin(model.study.case.nodes.stage, [first, start])).tolist():
            own = nodes[node]
            relaxation = own.relaxation and _from_any_state(own.relaxation)
            nodes[node] = replace(own, problem=_from_any_state(own.problem), relaxation=relaxation)
        graph = replace(model.graph, nodes=nodes, initial_exogenous=self._first_lags(model))
        return replace(model, graph=graph)

    def _first_lags(self, model: Model) -> Array:
        """Return the inflows before the span or, before the record, each season's mean."""
        case, regimes, fit = self.stored.case, self.stored.regimes, self.stored.inflow_model
        seasons = Seasons(case.stages.seasons)
        periods = seasons.before(seasons.period_of(self.span.start[0].item()), model.dynamics.lags)
        season = np.array([period.season for period in periods], int)
        rows = self.span.rows[0] - 1 - np.arange(len(periods))
        flows_m3s = np.where(rows[:, None] < 0, np.nan, case.inflows.history_m3s[rows.clip(0)])
        if regimes:
            flows_m3s = regimes.neutral_m3s(flows_m3s, self._belief[rows.clip(0)].argmax(1), season)
        study = self._year - len(case.stages)
        usual_m3s = fit.mean_m3s[study[positions(fit.stage_season[study], season)]]
        return np.where(np.isnan(flows_m3s), usual_m3s, flows_m3s).ravel()

    def _draw(self, step: int) -> Array:
        """Return the record's inflows, with loads and availabilities at their means."""
        series = self.stored.case.series
        draws = Draws.of_noise(np.zeros((1, series["ncs"].stop)))
        draws.given[:, series["inflow"]] = self.span.inflow_m3s[step]
        return draws.pack()

    def inputs(self) -> list[Array]:
        graph = self.model.graph
        lags = graph.initial_exogenous[None]  # they do not matter, since every inflow is given
        return [
            graph.nodes[node].process.inputs(lags, self._draw(step)[None])[0, 0]
            for step, node in enumerate(self.nodes)
        ]

    def decisions(self) -> list[Decisions]:
        detour = Detour(lambda step, *_: self._draw(step), lambda step: self.nodes[step, None])
        model, store = self.model, self.stored.store
        fix = "Train for longer, or make one of them soft."
        failing = explained(model, store, "The policy led the record into a dead end", fix)
        with (
            failing,
            Compute(workers=1) as alone,
            loaded_policy(self.stored, model, alone) as policy,
        ):
            self._complete(policy)
            for node in np.unique(self.nodes):
                if model.graph.nodes[node].edges and not policy.cut_count(node):
                    problem = f"training never came to {model.graph.nodes[node].name}"
                    fix = "Train for longer, or choose a later --policy-year"
                    raise refuse(store.location, "", problem, fix)
            simulator = Simulator(policy, [0], lambda *_: detour)
            return [found[0] for found in simulator.follow(np.zeros(1, int), len(self.nodes))]

    def nmcrps(self) -> Array:
        """Score each period's forecast from the period before, by plant."""
        steps, flows_m3s = self.model.steps, self.span.inflow_m3s
        state, scores = self.model.graph.initial_exogenous, []
        for step, (node, seen) in enumerate(zip(self.nodes, flows_m3s, strict=True)):
            possible, chances = self._forecast(step)
            scores.append(forecast_crps([steps[own] for own in possible], chances, state, seen))
            state = steps[node].advance(state[None], seen[None])[0]
        return normalised(np.array(scores), flows_m3s)


def _from_any_state(problem: StageProblem) -> StageProblem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.state_in], upper[problem.state_in] = -np.inf, np.inf
    return replace(problem, lower=lower, upper=upper)
