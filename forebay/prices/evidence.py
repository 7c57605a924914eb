"""Whether the data show a link between price and inflow, beyond what chance would give.

Two series that both persist look linked far more often than their length suggests. So the tests
count only as many observations as are independent (Bartlett's formula).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, positions, ratio
from forebay.components.core.case import Case
from forebay.components.market.records import Markets
from forebay.components.market.spans import stage_means
from forebay.errors import InputError
from forebay.files.fields import YearRange
from forebay.hydrology.history import Windows
from forebay.hydrology.model import InflowModel
from forebay.prices.periods import record_periods

LEAST_YEARS = 3
_FALSE_ALARM = 0.02  # the chance of finding a link in a whole system that has none
_PLANT_FALSE_ALARM = 0.05  # for each plant, once the system has one


@dataclass(frozen=True)
class PairedScores:
    """Prices and inflows without their seasons, in order of time. NaN marks a break."""

    price: Array
    inflow: Array  # by period and plant; the last column is the plants' energy together
    years: int

    @classmethod
    def of(cls, case: Case, price: Array, inflow_m3s: Array, season: Array) -> PairedScores | None:
        energy = case.production.stored_mwh_per_hm3[-1]
        recorded = ~np.isnan(inflow_m3s[~np.isnan(price)]).all(axis=0)
        weight = energy if energy[recorded].any() else np.ones(len(energy))
        together = inflow_m3s[:, recorded] @ weight[recorded]
        values = np.column_stack([price, inflow_m3s, together])
        values[np.isnan(price) | np.isnan(together)] = np.nan
        scores, years = np.full(values.shape, np.nan), []
        for own in (season == each for each in np.unique(season)):
            own &= ~np.isnan(values[:, 0])
            if own.sum() >= LEAST_YEARS:
                std = values[own].std(axis=0)
                std[std < 1e-12 * np.abs(values[own]).max(axis=0)] = 0.0
                scores[own] = ratio(values[own] - values[own].mean(axis=0), std)
                years.append(own.sum())
        return cls(scores[:, 0], scores[:, 1:], round(np.mean(years))) if years else None

    @property
    def correlation(self) -> Array:
        """By plant; 0 for one without a record, or whose inflow never varies."""
        return np.array([_correlation(self.price, own) for own in self.inflow.T[:-1]])

    def linked_plants(self) -> Array:
        """Mark the plants whose correlation is no accident."""
        chance = np.array([self._chance(own) for own in self.inflow.T])
        # Half of the risk goes to the plants together, and half is shared among them.
        plants = max(int(np.count_nonzero(self.correlation)), 1)
        least = min(float(chance[-1]), plants * float(chance[:-1].min()))
        if least >= (_FALSE_ALARM / 2 if plants > 1 else _FALSE_ALARM):
            return np.zeros(len(chance) - 1, bool)
        alone = chance[:-1] < _PLANT_FALSE_ALARM
        return np.asarray(alone if alone.any() else self.correlation != 0)

    def _chance(self, inflow: Array) -> float:
        """Test the scores, and what is new in each period, which shows a quick link sooner."""
        levels, news = (self.price, inflow), (_news(self.price), _news(inflow))
        return 2 * min(_chance_of_accident(*pair, self.years) for pair in (levels, news))

    def weights(self, correlation: Array) -> Array:
        """Return those of a sum of the plants' scores that follows price, and has unit variance."""
        index = np.nan_to_num(self.inflow[:, :-1])[~np.isnan(self.price)] @ correlation
        return ratio(correlation, index.std())


def _correlation(first: Array, second: Array) -> float:
    both = ~np.isnan(first + second)
    first, second = first[both], second[both]
    return float(ratio(first @ second, np.sqrt((first @ first) * (second @ second))))


def lagged_correlation(score: Array, lag: int) -> float:
    return _correlation(score[:-lag], score[lag:])


def _news(score: Array) -> Array:
    return np.asarray(score[1:] - lagged_correlation(score, 1) * score[:-1])


def _chance_of_accident(first: Array, second: Array, years: int) -> float:
    from scipy.special import stdtr

    count = int((~np.isnan(first + second)).sum())
    lags = range(1, max(count // years, 1) + 1)
    alike = sum(lagged_correlation(first, k) * lagged_correlation(second, k) for k in lags)
    # Each season's mean took one of its years.
    freedom = count * (1 - 1 / years) / max(1 + 2 * alike, 1.0) - 2
    if freedom < 1:
        return 1.0
    squared = min(_correlation(first, second) ** 2, 1 - 1e-12)
    return float(2 * stdtr(freedom, -np.sqrt(freedom * squared / (1 - squared))))


def of_history(case: Case, fitted: Array, years: YearRange | None) -> PairedScores | None:
    """`fitted` marks the periods of the record of inflows that may be seen."""
    inflows = case.inflows
    if not inflows.history_m3s.size:
        return None
    price = np.where(fitted, record_periods(case).within(years).mean_per_mwh, np.nan)
    return PairedScores.of(case, price, inflows.history_m3s, inflows.history_season)


def of_scenarios(case: Case, written: Case, model: InflowModel) -> PairedScores | None:
    """Pair scenarios that are named by years with the inflows from those years on.

    A name is the year of the first stage as it is written, whichever stages a later start drops.
    """
    market, stages = case[Markets], case.stages
    dropped = len(written.stages) - len(stages)
    assert market.scenario_name is not None
    assert market.scenario_per_mwh is not None
    if not case.inflows.history_m3s.size or not all(map(str.isdecimal, market.scenario_name)):
        return None
    try:
        windows = Windows.of(written, model, None)
    except InputError:
        return None
    window = positions(windows.years, [int(name[:9]) for name in market.scenario_name])
    paired = np.flatnonzero(window >= 0)
    # Later years would count the same inflows again, as those of the next scenario.
    first_year = np.flatnonzero(stages.start < stages.start[0] + 365).tolist()
    price = np.full((len(paired), len(first_year) + 1), np.nan)
    inflow_m3s = np.full((*price.shape, len(case.hydros.id)), np.nan)
    price[:, :-1] = stage_means(market.scenario_per_mwh, stages.block_hours)[first_year][
        :, paired
    ].T
    for stage in first_year:
        inflow_m3s[:, stage] = windows.inflow_m3s(window[paired], dropped + stage, dropped + stage)
    season = np.indices(price.shape)[1].ravel()
    if not len(paired):
        return None
    return PairedScores.of(case, price.ravel(), inflow_m3s.reshape(price.size, -1), season)
