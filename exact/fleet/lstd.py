"""Improves a large fleet's approximate values by policy iteration on simulated periods.

Each round plays the present rule, and corrects the values by least-squares temporal differences (LSTD). With
regressors x of a fleet, the weights w of the correction solve

    E[x · (x − E[x after])ᵀ] · w = E[x · regret],

where every factor is less its mean, and E[x after] is exact in place of a sample. The terms for pairs learn what
prices cannot: that a crew is worth more when many units will soon need one.
"""

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.fleet import trials
from exact.fleet.lookahead import GuardedLookahead, Lookahead
from exact.fleet.values import ApproximateValues, expect_after_period, sum_over_units

# Knots are shares of the failure level. They crowd towards failure, where the values bend most.
_PAIR_KNOTS = np.array([0.0, 0.3, 0.5, 0.62, 0.72, 0.82, 0.96])
_UNIT_KNOTS = 0.96 * np.linspace(0, 1, 13) ** 0.6
_RIDGE = 1e-2
_LEAST_SCALE = 1e-3  # of a regressor, which may not vary at all
_ROUNDS = 8
_FIRST_STEP_SIZE = 0.25  # the share of a correction that is made
_STEP_DECAY = 0.7  # after a correction that did not pay
_UNFAMILIAR_SHARE = 1e-4  # of a trial's fleets, at each end of each feature's range


def _hat_functions(model: Fleet, knots: Array) -> Array:
    """Return piecewise-linear functions [level, knot], each 1 at its own knot. They are 0 for a failed unit."""
    worn_shares = np.arange(model.mechanics.levels + 1) / model.mechanics.levels
    hats = np.column_stack([np.interp(worn_shares, knots, heights) for heights in np.eye(len(knots))])
    hats[-1] = 0
    return hats


def _countdown_shares(model: Fleet) -> Array:
    """Return a column with the share of the countdown that is left, for 1 period left and more."""
    countdown = model.mechanics.countdown
    return np.arange(1, countdown)[:, None] / countdown


def _pair_features(model: Fleet) -> Array:
    """Return φ [periods left, level, feature]: where a waiting unit's level lies, and how long a crew is still held."""
    knot_count = len(_PAIR_KNOTS)
    features = np.zeros((model.mechanics.countdown, model.mechanics.levels + 1, knot_count + 1))
    features[0, :, :knot_count] = _hat_functions(model, _PAIR_KNOTS)
    features[0, -1, knot_count - 1] = 1  # a failed unit counts as a fully worn one
    features[1:, :, knot_count] = _countdown_shares(model)
    return features


def _unit_features(model: Fleet) -> Array:
    """Return the features [periods left, level, feature] of which a correction to the units' terms is made."""
    knot_count = len(_UNIT_KNOTS)
    features = np.zeros((model.mechanics.countdown, model.mechanics.levels + 1, knot_count + 3))
    features[0, :, :knot_count] = _hat_functions(model, _UNIT_KNOTS)
    features[0, -1, knot_count] = 1  # waits, and has failed
    features[1:, :, knot_count + 1] = 1  # holds a crew
    features[1:, :, knot_count + 2] = _countdown_shares(model)
    return features


def _regressors(unit_features: Array, pair_features: Array, periods_left: Array, rows: Array) -> Array:
    """Return, for each fleet, the sums of both kinds of features, and of the products of two different units' φ."""
    first, second = np.triu_indices(pair_features.shape[-1])
    self_products = pair_features[..., first] * pair_features[..., second]
    table = np.concatenate([unit_features, pair_features, self_products], axis=-1)
    regressors = sum_over_units(table, periods_left, rows)

    unit_count = unit_features.shape[-1]
    _, totals, products = np.hsplit(regressors, [unit_count, unit_count + pair_features.shape[-1]])
    products[:] = totals[:, first] * totals[:, second] - products
    return regressors


def _lstd_weights(before: Array, after: Array, regrets: Array) -> Array:
    """Solve the equations above, with a ridge on the weights of regressors that are scaled to a spread of 1."""
    scales = before.std(axis=0) + _LEAST_SCALE
    centred = before - before.mean(axis=0)
    # The other factors need no centring, as this one sums to 0.
    matrix = centred.T @ (before - after) / np.outer(scales, scales) / len(before)
    right_side = centred.T @ regrets / scales / len(before)
    weights = np.linalg.solve(matrix + _RIDGE * np.eye(len(scales)), right_side)
    return np.asarray(weights / scales)


def _correction(values: ApproximateValues, trial: trials.Trial, mean_features: Array) -> tuple[Array, Array]:
    """Return the changes to the units' terms and to the pairs' weights that a trial calls for."""
    model = values.model
    period = trial.period
    unit_features = _unit_features(model)
    pair_features = values.features - mean_features  # centred, so that products say what sums do not
    before = _regressors(unit_features, pair_features, trial.periods_left, trial.levels)
    expected_unit_features = expect_after_period(model, period.transitions, unit_features)
    expected_pair_features = expect_after_period(model, period.transitions, pair_features)
    after = _regressors(expected_unit_features, expected_pair_features, period.periods_left, period.rows)
    weights = _lstd_weights(before, after, values.of_period(*trial))

    unit_count = unit_features.shape[-1]
    pair_count = len(mean_features)
    unit_weights, total_weights, product_weights = np.split(weights, [unit_count, unit_count + pair_count])
    upper_triangle = np.zeros((pair_count, pair_count))
    upper_triangle[np.triu_indices(pair_count)] = product_weights
    pair_weights = (upper_triangle + upper_triangle.T) / 2
    # Multiplied out, the products of centred features have a part that is linear in each unit's own features.
    linear_weights = total_weights - 2 * (model.units - 1) * pair_weights @ mean_features
    return unit_features @ unit_weights + values.features @ linear_weights, pair_weights


def _corrected_rule(
    values: ApproximateValues, trial: trials.Trial, step_size: float, priced: Lookahead
) -> GuardedLookahead:
    """Make a part of the correction. The new values are trusted over the range of fleets that the trial met."""
    totals = sum_over_units(values.features, trial.periods_left, trial.levels)
    mean_features = totals.mean(axis=0) / values.model.units
    unit_change, pair_change = _correction(values, trial, mean_features)
    corrected = ApproximateValues(
        values.model,
        values.base,
        unit_values=values.unit_values + step_size * unit_change,
        features=values.features,
        pair_weights=values.pair_weights + step_size * pair_change,
    )
    lowest, highest = np.quantile(totals, [_UNFAMILIAR_SHARE, 1 - _UNFAMILIAR_SHARE], axis=0)
    margin = 1e-9 * values.model.units  # a sum's last digit depends on the order of the units
    fitted = Lookahead(corrected, priced.production_price, priced.usual_rates)
    return GuardedLookahead(fitted, priced, lowest - margin, highest + margin)


def improve(priced: Lookahead) -> GuardedLookahead | None:
    """Improve on the values of single units, and return the rule that acts on them. None if no correction pays."""
    yardstick = priced.values
    model = yardstick.model
    best_rule = None
    best_values = ApproximateValues(model, yardstick.base, yardstick.unit_values, _pair_features(model))
    best_cost = trials.short_cost(priced, yardstick)
    step_size = _FIRST_STEP_SIZE
    for round_number in range(1, _ROUNDS + 1):
        progress.report(f"improving the policy, round {round_number} of {_ROUNDS}")
        trial = trials.run(model, best_rule or priced, seed=round_number)
        rule = _corrected_rule(best_values, trial, step_size, priced)
        cost = trials.short_cost(rule, yardstick)
        if cost < best_cost:
            best_rule = rule
            best_values = rule.fitted.values
            best_cost = cost
        else:
            step_size *= _STEP_DECAY
    return best_rule
