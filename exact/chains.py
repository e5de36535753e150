"""The long run of a semi-Markov chain, which may be periodic or have several closed classes.

States are eliminated one by one (Grassmann, Taksar and Heyman). Nothing is subtracted, so a probability of 1e-30 keeps
its digits, and a state with no way out to those that remain marks a closed class.
"""

import numpy as np

from cbm_envs.engine.compiled import Array, jit


@jit
def _bypass(row: Array, weight: float, through: Array, k: int, roots: Array) -> None:
    for j in range(k):
        row[j] += weight * through[j]
    for j in roots:
        row[j] += weight * through[j]


@jit
def entry_rates(chances: Array, durations: Array, start: int) -> Array:
    """How often each state is entered per time unit in the long run, from `start`. Overwrites `chances`."""
    n = len(chances)
    reach, leaving = np.zeros(n), np.zeros(n)
    reach[start] = 1
    roots, found = np.zeros(n, np.intp), 0
    for k in range(n - 1, -1, -1):
        leaving[k] = chances[k, :k].sum()
        for root in roots[:found]:
            leaving[k] += chances[k, root]
        if leaving[k] < 1e-300:
            roots[found], leaving[k] = k, 0
            found += 1
            continue
        onward = chances[k] / leaving[k]
        for i in range(k):
            if chances[i, k] > 0:
                _bypass(chances[i], chances[i, k], onward, k, roots[:found])
        _bypass(reach, reach[k], onward, k, roots[:found])

    rates, classes = np.zeros(n), np.full(n, -1)
    for k in range(n):
        if leaving[k] == 0:
            rates[k], classes[k] = 1, k
            continue
        inflow = 0.0
        for i in range(k):
            if classes[i] >= 0 and chances[i, k] > 0:
                inflow += rates[i] * chances[i, k]
                classes[k] = classes[i]
        if inflow > leaving[k]:  # keep each class's largest rate at 1, clear of overflow
            for i in range(k):
                rates[i] *= leaving[k] / inflow if classes[i] == classes[k] else 1.0
        rates[k] = min(inflow / leaving[k], 1.0)
    time = np.zeros(n)
    for k in range(n):
        if classes[k] >= 0:
            time[classes[k]] += rates[k] * durations[k]
    for k in range(n):
        if classes[k] >= 0:
            rates[k] *= reach[classes[k]] / time[classes[k]]
    return rates
