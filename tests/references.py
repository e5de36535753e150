"""Plain methods on exported arrays, which share nothing with the solvers."""

import numpy as np
from scipy import optimize, sparse


def least_cost_by_linear_program(mdp):
    """The least long-run cost a step, over stationary frequencies of (state, action)."""
    pairs, states = mdp.transitions.shape
    leaving = sparse.csr_matrix((np.ones(pairs), (np.arange(pairs), mdp.state_indices)), (pairs, states))
    # One balance follows from the others. It would contradict them once the solver drops chances below 1e-9.
    others = np.arange(states) != mdp.start
    balance = sparse.vstack([(leaving - mdp.transitions)[:, others].T, np.ones((1, pairs))])
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return optimize.linprog(-mdp.rewards, A_eq=balance, b_eq=np.eye(states)[-1], options=options).fun


def long_run(mdp, actions):
    """Each state's long-run share, and the pair that it plays. Actions that the export leaves out act as its first."""
    pairs = np.searchsorted(mdp.state_indices, np.arange(len(actions)))
    chosen = np.flatnonzero(mdp.action_indices == actions[mdp.state_indices])
    pairs[mdp.state_indices[chosen]] = chosen
    lazy = (mdp.transitions[pairs].toarray() + np.eye(len(actions))) / 2  # the same shares, and never periodic
    for _ in range(50):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy[mdp.start], pairs
