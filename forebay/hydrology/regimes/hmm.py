"""Fitting the hidden chain: Gaussian HMMs from seeded starts, refined with the index's AR term.

With that term an index depends on two regimes in a row, so hmmlearn is given the pairs as states.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from hmmlearn.base import BaseHMM
from hmmlearn.hmm import GaussianHMM
from scipy.optimize import minimize
from scipy.special import softmax

from forebay.arrays import Array, ratio
from forebay.hydrology.regimes.chain import RegimeChain, previous

_START_ITERATIONS = 25
_REFINED_STARTS = 3
_LEAST_SPREAD = 0.1  # keeps a regime from closing in on a few equal values
_MOST_PERSISTENCE = 0.98
_MOST_LOGIT = 6.0
_MOST_LAGS = 6


@dataclass(frozen=True)
class Fitted:
    chain: RegimeChain
    log_likelihood: float
    parameters: int


class _Pairs(BaseHMM):  # type: ignore[misc]
    """A chain over pairs of regimes, whose observations are their own log-densities."""

    def _compute_log_likelihood(self, X: Array) -> Array:
        return X


def _pairs(chain: RegimeChain, index: Array, season: Array) -> tuple[_Pairs, Array, float]:
    """Return the model, its observations, and what they leave out of the log-likelihood."""
    count = len(chain.level)
    model = _Pairs(count**2, implementation="scaling")
    model.startprob_ = chain.transition.ravel() / count
    moves = np.eye(count)[:, :, None] * chain.transition
    model.transmat_ = np.tile(moves.reshape(count, -1), (count, 1))
    density = chain.log_density(previous(index), index, season).reshape(len(index), -1)
    top = density.max(axis=1, keepdims=True)
    return model, density - top, float(top.sum())


def viterbi(chain: RegimeChain, index: Array, season: Array) -> Array:
    """Return the likeliest sequence of regimes, given the whole index."""
    model, density, _ = _pairs(chain, index, season)
    return np.asarray(model.decode(density, algorithm="viterbi")[1] % len(chain.level))


def fit_single(index: Array, season: Array, seasons: int, penalty: float) -> Fitted:
    """Fit one regime, as the best periodic AR. `penalty` is the log-likelihood a lag must gain."""
    lags = np.nan_to_num(np.column_stack([previous(index, 1 + lag) for lag in range(_MOST_LAGS)]))
    total, parameters = 0.0, 2
    for own in ((season == at) & ~np.isnan(index) for at in range(seasons)):
        scores = []
        for order in range(1, min(_MOST_LAGS, own.sum() // 4) + 1):
            fit = np.linalg.lstsq(lags[own, :order], index[own], rcond=None)[0]
            variance = np.mean((index[own] - lags[own, :order] @ fit) ** 2)
            variance = max(variance, 1 - _MOST_PERSISTENCE**2)
            scores.append((-0.5 * own.sum() * (np.log(2 * np.pi * variance) + 1), order))
        score, order = max(scores, key=lambda s: s[0] - penalty * s[1], default=(0.0, 0))
        total, parameters = total + score, parameters + order
    chain = from_labels(np.zeros(len(index), int), index, season, 1, seasons)
    return Fitted(chain, total, parameters)


def from_labels(
    labels: Array, index: Array, season: Array, count: int, seasons: int
) -> RegimeChain:
    """Estimate the chain from known regimes; a negative label is an unknown one."""
    seen = (labels[:, None] == np.arange(count)) & ~np.isnan(index)[:, None]
    level = ratio(np.nan_to_num(index) @ seen, seen.sum(axis=0))
    deviation = np.nan_to_num(index - level[labels]) * (labels >= 0)
    spread = np.sqrt(ratio(deviation**2 @ seen, seen.sum(axis=0))).clip(min=_LEAST_SPREAD)
    moves = np.zeros((count, count))
    known = (labels[:-1] >= 0) & (labels[1:] >= 0)
    np.add.at(moves, (labels[:-1][known], labels[1:][known]), 1)
    moves += np.diag(moves.sum(axis=1) == 0)
    now = np.where(seen.any(axis=1), deviation / spread[labels], np.nan)
    paired = ~np.isnan(now * previous(now))
    now, before = np.where(paired, now, 0.0), np.where(paired, previous(now), 0.0)
    both, first, second = (
        np.bincount(season, v, seasons) for v in (now * before, before**2, now**2)
    )
    return RegimeChain(
        transition=moves / moves.sum(axis=1, keepdims=True),
        level=level,
        spread=spread,
        persistence=ratio(both, np.sqrt(first * second)).clip(
            -_MOST_PERSISTENCE, _MOST_PERSISTENCE
        ),
    )


def fit_chain(
    index: Array, season: Array, seasons: int, count: int, restarts: int, transition: Array | None
) -> Fitted:
    """Maximise the likelihood, with regimes ordered by level. A given transition matrix is kept."""
    starts = sorted(
        (_gaussian(index, count, seasons, seed) for seed in range(restarts)),
        key=lambda start: -start.log_likelihood,
    )
    refined = (
        _Likelihood(index, season, start.chain, transition).maximised()
        for start in starts[:: -(-restarts // _REFINED_STARTS)]
    )
    return max(refined, key=lambda fitted: fitted.log_likelihood)


def _gaussian(index: Array, count: int, seasons: int, seed: int) -> Fitted:
    rng, values = np.random.default_rng([count, seed]), index[~np.isnan(index), None]
    # Each stretch between holes is a sequence of its own.
    lengths = np.unique(np.isnan(index).cumsum()[~np.isnan(index)], return_counts=True)[1]
    model = GaussianHMM(
        count,
        n_iter=_START_ITERATIONS,
        init_params="",
        transmat_prior=1.1,
        implementation="scaling",
    )
    stay = rng.uniform(0.7, 0.98)
    model.startprob_ = np.full(count, 1 / count)
    model.transmat_ = stay * np.eye(count) + (1 - stay) / count
    model.means_ = np.quantile(values, (np.arange(count) + rng.random(count)) / count)[:, None]
    model.covars_ = rng.uniform(0.2, 1.0, (count, 1))
    # hmmlearn logs each step at which its priors let the likelihood dip.
    log = logging.getLogger("hmmlearn")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        model.fit(values, lengths)
    finally:
        log.setLevel(level)
    order = np.argsort(model.means_[:, 0])
    chain = RegimeChain(
        transition=model.transmat_[np.ix_(order, order)],
        level=model.means_[order, 0],
        spread=np.sqrt(model.covars_[order, 0, 0]),
        persistence=np.full(seasons, 0.3),
    )
    return Fitted(chain, model.monitor_.history[-1], 0)


class _Likelihood:
    """Over steps between levels, log spreads, the persistence's artanh, and transition logits."""

    def __init__(
        self, index: Array, season: Array, start: RegimeChain, transition: Array | None
    ) -> None:
        self._index, self._season, self._start, self._given = index, season, start, transition
        count = len(start.level)
        self._splits = np.cumsum([count, count, len(start.persistence)])

    def _chain(self, point: Array) -> RegimeChain:
        steps, log_spread, persistence, logits = np.split(point, self._splits)
        free = softmax(logits.reshape(len(steps), -1), axis=1)
        return replace(
            self._start,
            transition=free if self._given is None else self._given,
            level=np.cumsum(steps),
            spread=np.exp(log_spread),
            persistence=np.tanh(persistence),
        )

    def _loss(self, point: Array) -> tuple[float, Array]:
        """The gradient of a likelihood is that of the complete data's, in expectation."""
        chain, index, season = self._chain(point), self._index, self._season
        model, density, left_out = _pairs(chain, index, season)
        value, posterior = model.score_samples(density)
        posterior = posterior.reshape(len(index), *chain.transition.shape)
        moves = posterior.sum(axis=0)
        on_logits = moves - moves.sum(axis=1, keepdims=True) * chain.transition
        weight = posterior * ~np.isnan(index)[:, None, None]
        earlier, now, linked = chain.z_scores(previous(index), index, season)
        error, rest = now - linked * earlier, 1 - linked**2
        pull = weight * error / rest
        on_level = (pull.sum(axis=(0, 1)) - (pull * linked).sum(axis=(0, 2))) / chain.spread
        on_spread = (pull * now - weight).sum(axis=(0, 1))
        on_spread -= (pull * linked * earlier).sum(axis=(0, 2))
        on_link = (weight * (error * earlier + linked) - pull * error * linked).sum(axis=(1, 2))
        gradient = [
            np.cumsum(on_level[::-1])[::-1],
            on_spread,
            np.bincount(season, on_link * ~np.isnan(previous(index)), len(chain.persistence)),
            on_logits.ravel() * (self._given is None),
        ]
        return -(value + left_out) / len(index), -np.concatenate(gradient) / len(index)

    def maximised(self) -> Fitted:
        start = self._start
        count, link = len(start.level), np.arctanh(_MOST_PERSISTENCE)
        logits = np.log(start.transition)
        parts = (
            (start.level[:1], -np.inf, np.inf),
            (np.diff(start.level), 0.0, np.inf),
            (np.log(start.spread), np.log(_LEAST_SPREAD), 2.0),
            (np.arctanh(start.persistence), -link, link),
            ((logits - logits.mean(axis=1, keepdims=True)).ravel(), -_MOST_LOGIT, _MOST_LOGIT),
        )
        best = minimize(
            self._loss,
            np.concatenate([values.clip(low, high) for values, low, high in parts]),
            jac=True,
            method="L-BFGS-B",
            bounds=[(low, high) for values, low, high in parts for _ in values],
            options={"maxiter": 150, "ftol": 1e-7},
        )
        free = count * (count - 1) * (self._given is None)
        return Fitted(self._chain(best.x), -best.fun * len(self._index), self._splits[-1] + free)
