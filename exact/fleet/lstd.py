"""Improves a large fleet's approximate values by policy iteration on simulated periods.

Each round plays the present policy, and corrects the values by least-squares temporal differences, with the exact
expectation of the next features in place of a sample. The terms for pairs learn what prices cannot: that a crew is
worth more when many units will soon need one.
"""

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.fleet import trials
from exact.fleet.periods import period_of
from exact.fleet.values import Values, after_period, sum_over_units

_KNOTS = (0.0, 0.3, 0.5, 0.62, 0.72, 0.82, 0.96)  # of the features for pairs, as shares of the failure level
_OWN_KNOTS = 13
_RIDGE = 1e-2
_FIRST_SHARE = 0.25
_ROUNDS = 8


def _hats(size: int, knots: Array) -> Array:
    """Return piecewise-linear functions [level, knot] of the working levels, each 1 at its own knot."""
    shares = np.arange(size) / (size - 1)
    hats = np.array([np.interp(shares, knots, row) for row in np.eye(len(knots))]).T
    return hats * (shares < 1)[:, None]


def _pair_features(model: Fleet) -> Array:
    """Return features [left, level, feature]: where a waiting unit's level lies, and how long a crew is still held."""
    size, countdown = model.mechanics.levels + 1, model.mechanics.countdown
    features = np.zeros((countdown, size, len(_KNOTS) + 1))
    features[0, :, :-1] = _hats(size, np.array(_KNOTS))
    features[0, -1, -2] = 1
    features[1:, :, -1] = (np.arange(1, countdown) / countdown)[:, None]
    return features


def _own_features(model: Fleet) -> Array:
    size, countdown = model.mechanics.levels + 1, model.mechanics.countdown
    by_level = np.column_stack([_hats(size, 0.96 * np.linspace(0, 1, _OWN_KNOTS) ** 0.6), np.eye(size)[-1]])
    features = np.zeros((countdown, size, by_level.shape[1] + 2))
    features[0, :, :-2] = by_level
    features[1:, :, -2], features[1:, :, -1] = 1, np.arange(1, countdown)[:, None] / countdown
    return features


def _regressors(own: Array, features: Array, places: Array, centre: Array) -> Array:
    """Sum the units' own features, and the products of the features of two different units."""
    first, second = np.triu_indices(features.shape[-1])
    features = features - centre
    table = np.concatenate([own, features, features[..., first] * features[..., second]], axis=-1)
    sums = sum_over_units(places, table.reshape(-1, table.shape[-1]))
    singles, totals, squares = np.hsplit(sums, [own.shape[-1], own.shape[-1] + features.shape[-1]])
    return np.hstack([singles, totals, totals[:, first] * totals[:, second] - squares])


def _correction(values: Values, trial: trials.Trial) -> tuple[Array, Array]:
    """Return the changes to the units' terms and to the form on pairs that a trial of the values' policy calls for."""
    model, own, features = values.model, _own_features(values.model), values.features
    period, places = period_of(model, *trial), trial.lefts * own.shape[1] + trial.levels
    centre = (
        np.bincount(places.ravel(), minlength=values.own.size) @ features.reshape(values.own.size, -1) / places.size
    )
    now = _regressors(own, features, places, centre)
    own_ahead, features_ahead = (after_period(model, period.laws, table) for table in (own, features))
    then = _regressors(own_ahead, features_ahead, period.lefts * len(period.laws) + period.rows, centre)

    regrets = values.of_units(*trial)
    scales = now.std(axis=0) + 1e-3
    tests = (now - now.mean(axis=0)) / scales / len(now)
    falls = (now - then - (now - then).mean(axis=0)) / scales
    weights = np.linalg.solve(tests.T @ falls + _RIDGE * np.eye(len(scales)), tests.T @ (regrets - regrets.mean()))
    singles, totals, products = np.split(weights / scales, [own.shape[-1], own.shape[-1] + len(centre)])

    pairs = np.zeros((len(centre), len(centre)))
    pairs[np.triu_indices(len(centre))] = products
    pairs = (pairs + pairs.T) / 2
    linear = totals - 2 * (model.units - 1) * pairs @ centre  # the products were of features less their centre
    return own @ singles + features @ linear, pairs


def refined(priced: Values) -> Values:
    """Improve on the values of single units. Only a part of each correction is made, and only if it pays."""
    model, features = priced.model, _pair_features(priced.model)

    def values(own: Array, pairs: Array) -> Values:
        return Values(model, priced.base, priced.production_price, own, features, pairs)

    best, least, share = (
        values(priced.own, np.zeros((features.shape[-1],) * 2)),
        trials.cost_of(priced.decide, priced),
        _FIRST_SHARE,
    )
    for number in range(1, _ROUNDS + 1):
        progress.report(f"improving the policy, round {number} of {_ROUNDS}")
        own, pairs = _correction(best, trials.run(model, best.decide, seed=number))
        candidate = values(best.own + share * own, best.pairs + share * pairs)
        if (cost := trials.cost_of(candidate.decide, priced)) < least:
            best, least = candidate, cost
        else:
            share *= 0.7
    return best
