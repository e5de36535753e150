"""Simulates the cost of the policy that looks one step ahead on the bound.

An episode's score is V(start) plus its discounted Bellman residuals. Once a step's discount is low, episodes are
dropped at random, and those that are left count for the others. That has no bias, and no episode is cut off.
"""

import itertools

import numpy as np

from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from exact.k_out_of_n.limits import LEAST_WEIGHT
from exact.k_out_of_n.system import Filter
from exact.k_out_of_n.values import Values
from exact.simulation import intervals
from exact.simulation.intervals import Average, RareEvents

_CONFIDENCE = 0.998  # two-sided
_SEED = 7_000_004
_UNSEEN_LOSS = 0.01  # of the bound; this policy makes no gross mistakes, as its residuals are only the splits' errors


def _next_beliefs(component: Filter, beliefs: Array, work: Array, rng: np.random.Generator) -> Array:
    rows, _, probabilities, posteriors = component.successors(beliefs, work[:, None] == np.arange(KINDS_OF_WORK))
    # Each row's probabilities sum to 1, so together they fill the interval from that row's number to the next.
    drawn = np.searchsorted(probabilities.cumsum(), np.arange(len(beliefs)) + rng.random(len(beliefs)))
    firsts = np.searchsorted(rows, np.arange(len(beliefs) + 1))
    return np.asarray(posteriors[drawn.clip(firsts[:-1], firsts[1:] - 1)])


def simulate(values: Values, episodes: int) -> tuple[Average, dict[str, float]]:
    """Return the policy's cost with its interval, and the discounted totals of the entries of `info`."""
    system = values.system
    model = system.model
    rng = np.random.default_rng(_SEED)
    beliefs = [start.repeat(episodes, axis=0) for start in system.start]
    running = np.arange(episodes)
    last_discounts = LEAST_WEIGHT * (1 - rng.random(episodes))  # an episode is dropped once the discount is below this
    scores = np.full(episodes, values.at_start())
    metrics = dict.fromkeys(model.mechanics.dynamics.info_keys, 0.0)
    for step in itertools.count():
        discount = model.discount**step
        goes_on = last_discounts[running] <= discount
        running = running[goes_on]
        if step == model.horizon or not len(running):
            break
        beliefs = [belief[goes_on] for belief in beliefs]
        weight = max(discount, LEAST_WEIGHT)

        observed = [belief.astype(np.float32) for belief in beliefs]
        steps = np.full(len(running), step)
        work, looked_ahead = values.look_ahead(observed, steps)
        scores[running] += weight * (looked_ahead - values.at(observed, steps))
        for name, amounts in system.info(beliefs, work).items():
            metrics[name] += weight * float(amounts.sum()) / episodes
        beliefs = [_next_beliefs(part, beliefs[c], work[:, c], rng) for c, part in enumerate(system.filters)]

    event_size = max(_UNSEEN_LOSS * values.at_start(), float(np.abs(scores - scores.mean()).max()))
    rare_events = RareEvents(down=event_size, up=event_size)
    return intervals.ratio(scores[:, None], np.ones((episodes, 1)), rare_events, _CONFIDENCE), metrics
