"""The long run of a semi-Markov chain, which may be periodic or have several closed classes.

Within a closed class, the rates x at which states are entered solve

    x = x P,    Σ x[i] · duration[i] = 1,

and each class counts by the probability that the chain ends up in it.

States are eliminated one by one (Grassmann, Taksar and Heyman). Nothing is subtracted, so a probability of 1e-30 keeps
its digits. A state with no way out to those that remain is the last of a closed class, and is kept as its *root*.
"""

import numpy as np

from cbm_envs.engine.compiled import Array, jit

_NO_WAY_OUT = 1e-300
_TRANSIENT = -1  # in place of a class's root


@jit
def _bypass(row: Array, state: int, onward: Array, roots: Array) -> None:
    """Send what `row` gives to `state` straight on to the remaining states: the lower ones, and the roots."""
    probability = row[state]
    for target in range(state):
        row[target] += probability * onward[target]
    for target in roots:
        row[target] += probability * onward[target]


@jit
def _eliminate(transitions: Array, start: int) -> tuple[Array, Array]:
    """Eliminate the states from the last to the first, in place.

    Returns:
        Each state's probability of leaving for one that remained, which is 0 for a root. And, at each root, the
        probability of ending up in its class.
    """
    size = len(transitions)
    leaving = np.zeros(size)
    absorption = np.zeros(size)
    absorption[start] = 1
    roots = np.zeros(size, np.intp)
    root_count = 0
    for state in range(size - 1, -1, -1):
        leaving[state] = transitions[state, :state].sum()
        for root in roots[:root_count]:
            leaving[state] += transitions[state, root]
        if leaving[state] < _NO_WAY_OUT:
            leaving[state] = 0
            roots[root_count] = state
            root_count += 1
            continue
        onward = transitions[state] / leaving[state]
        for source in range(state):
            if transitions[source, state] > 0:
                _bypass(transitions[source], state, onward, roots[:root_count])
        _bypass(absorption, state, onward, roots[:root_count])
    return leaving, absorption


@jit
def _substitute(eliminated: Array, leaving: Array) -> tuple[Array, Array]:
    """Put the states back. Return their entry rates, up to a factor for each class, and their classes' roots."""
    size = len(eliminated)
    rates = np.zeros(size)
    root_of = np.full(size, _TRANSIENT)
    for state in range(size):
        if leaving[state] == 0:
            rates[state] = 1
            root_of[state] = state
            continue
        inflow = 0.0
        for source in range(state):
            if root_of[source] != _TRANSIENT and eliminated[source, state] > 0:
                inflow += rates[source] * eliminated[source, state]
                root_of[state] = root_of[source]
        if inflow > leaving[state]:
            # Keep each class's largest rate at 1, clear of overflow.
            for other in range(state):
                if root_of[other] == root_of[state]:
                    rates[other] *= leaving[state] / inflow
        rates[state] = min(inflow / leaving[state], 1.0)
    return rates, root_of


@jit
def entry_rates(transitions: Array, durations: Array, start: int) -> Array:
    """Return how often each state is entered per time unit, in the long run.

    Args:
        transitions: The dense transition matrix. It is overwritten.
        durations: The mean time from entering each state to the next transition.
        start: The first state.
    """
    leaving, absorption = _eliminate(transitions, start)
    rates, root_of = _substitute(transitions, leaving)
    recurrent = np.flatnonzero(root_of != _TRANSIENT)
    class_times = np.zeros(len(rates))
    for state in recurrent:
        class_times[root_of[state]] += rates[state] * durations[state]
    for state in recurrent:
        root = root_of[state]
        rates[state] *= absorption[root] / class_times[root]
    return rates
