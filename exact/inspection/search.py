"""Branch and bound for the grid schedule with the least net cost, E[cost of a cycle − price · its length].

A branch is a schedule up to some age. It carries the weights of the defective particles that are still in service. Its
bound is the optimum for a sound unit of that age, solved from the age cap backwards, plus what each defective particle
would cost if its failure time were known.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array, jit
from cbm_envs.inspection.dynamics import INSPECT, NOTHING, REPLACE
from exact import progress
from exact.inspection.particles import Particles
from exact.inspection.schedules import defect_survival

BUDGET = 10_000_000_000  # particle updates in one solve: some ten seconds
_BRANCH_WORK = 100  # what a branch costs besides its particles, in particle updates
_FREE = -1  # no action is forced


class _Problem(NamedTuple):
    """The net costs at one price of time, and what else the search reads."""

    sound: Array  # [age]: the probability of no defect yet
    alarm: Array  # [age]: that of a false positive
    inspection_cost: float
    replacement: Array  # [age]
    early_failure: Array  # [age]: of a sound unit that gets a defect and fails within the period before
    next_period: Array  # [particle]: its cost if it fails in the coming period, and otherwise 0
    clairvoyant: Array  # [particle]: the least that it can cost from here
    sound_bounds: Array  # [age]: a lower bound for a unit that is sound at this age
    tolerance: float


class _Branch(NamedTuple):
    bound: float
    age: int
    action: int  # at that age
    paid: float  # so far, with the failures of the coming period
    no_alarm: float  # the probability of no false positive so far


class _Sums(NamedTuple):
    """Weighted sums over the defective particles of one age."""

    mass: float
    next_period: float
    clairvoyant: float


class _Result(NamedTuple):
    net_cost: float
    lower_bound: float
    actions: Array  # [age]
    work: int
    in_service: Array  # [age, action]: the probability that the unit is in service after each forced step


@jit
def _grow_older(particles: Particles, branch: _Branch, weights: Array) -> None:
    """Fill in the weights of the next age. A depth-first search has not yet overwritten those of the branch's own."""
    age = branch.age + 1
    span = slice(particles.first[age], particles.first[age + 1])
    now = weights[span]
    source = particles.source[span]
    new_weight = particles.weight[span]
    before = weights[particles.first[branch.age] :]
    missed_before = particles.miss[particles.first[branch.age] :]
    inspected = branch.action == INSPECT
    for i in range(particles.carried[age]):
        now[i] = before[source[i]] * (missed_before[source[i]] if inspected else 1.0)
    for i in range(particles.carried[age], len(now)):
        now[i] = branch.no_alarm * new_weight[i]


@jit
def _sums(particles: Particles, problem: _Problem, age: int, weights: Array) -> tuple[_Sums, _Sums]:
    """Sum over all defective particles, and over those that an inspection at this age would miss."""
    span = slice(particles.first[age], particles.first[age + 1])
    now = weights[span]
    miss = particles.miss[span]
    next_period = problem.next_period[span]
    clairvoyant = problem.clairvoyant[span]
    mass = failing = least = 0.0
    mass_missed = failing_missed = least_missed = 0.0
    for i in range(len(now)):
        missed = now[i] * miss[i]
        mass += now[i]
        failing += now[i] * next_period[i]
        least += now[i] * clairvoyant[i]
        mass_missed += missed
        failing_missed += missed * next_period[i]
        least_missed += missed * clairvoyant[i]
    return _Sums(mass, failing, least), _Sums(mass_missed, failing_missed, least_missed)


@jit
def _child(problem: _Problem, age: int, action: int, paid: float, no_alarm: float, defective: _Sums) -> _Branch:
    bound = paid + defective.clairvoyant + no_alarm * problem.sound_bounds[age]
    return _Branch(bound, age, action, paid + defective.next_period, no_alarm)


@jit
def _branch_and_bound(particles: Particles, problem: _Problem, start: int, forced: Array, budget: int) -> _Result:
    """Search depth first from a sound unit at age `start`. `forced[k]` is what must be done at age k, or _FREE."""
    last_age = len(problem.sound) - 1
    weights = np.zeros(len(particles.weight))
    actions = np.zeros(last_age + 1, np.int8)
    in_service = np.ones((last_age + 1, 2))
    best_actions = actions.copy()
    best_cost = np.inf
    least_unexplored = np.inf
    work = 0

    branches = [_Branch(-np.inf, start, NOTHING, 0.0, 1.0)]
    while branches:
        branch = branches.pop()
        if branch.bound >= best_cost - problem.tolerance:
            continue
        if work > budget and best_cost < np.inf:
            least_unexplored = min(least_unexplored, branch.bound)
            continue
        actions[branch.age] = branch.action

        # Run one period.
        age = branch.age + 1
        _grow_older(particles, branch, weights)
        defective, missed = _sums(particles, problem, age, weights)
        work += particles.first[age + 1] - particles.first[age] + _BRANCH_WORK
        paid = branch.paid + branch.no_alarm * problem.early_failure[age]
        sound = branch.no_alarm * problem.sound[age]
        arriving = sound + defective.mass

        # A replacement ends the schedule.
        cost = paid + arriving * problem.replacement[age]
        if forced[age] in (_FREE, REPLACE) and cost < best_cost:
            best_cost = cost
            best_actions[:age] = actions[:age]
            best_actions[age] = REPLACE
            best_actions[age + 1 :] = NOTHING
        if age == last_age:
            continue

        # Otherwise there is an inspection or none.
        positive = sound * problem.alarm[age] + defective.mass - missed.mass
        paid_with_inspection = paid + arriving * problem.inspection_cost + positive * problem.replacement[age]
        no_alarm = branch.no_alarm * (1 - problem.alarm[age])
        in_service[age, NOTHING] = arriving
        in_service[age, INSPECT] = no_alarm * problem.sound[age] + missed.mass
        waiting = _child(problem, age, NOTHING, paid, branch.no_alarm, defective)
        inspecting = _child(problem, age, INSPECT, paid_with_inspection, no_alarm, missed)
        best_last = (waiting, inspecting) if inspecting.bound < waiting.bound else (inspecting, waiting)
        for child in best_last:
            if forced[age] in (_FREE, child.action):
                branches.append(child)

    lower_bound = min(best_cost - problem.tolerance, least_unexplored)
    return _Result(best_cost, lower_bound, best_actions, work, in_service)


class Search:
    """The branch and bound for one model. It keeps the price of its last `minimise`.

    Attributes:
        work: The particle updates that all calls of `minimise` have taken.
    """

    def __init__(self, model: Inspection, particles: Particles) -> None:
        self.model = model
        self.work = 0
        self._particles = particles
        self._ages = np.arange(model.max_periods + 1) * model.period
        age_in_periods = np.repeat(np.arange(model.max_periods + 1), np.diff(particles.first))
        self._fails_next = particles.failure_period == age_in_periods + 1

    def _at_price(self, price: float) -> _Problem:
        model = self.model
        particles = self._particles
        failure_cost = model.corrective_cost + model.failure_penalty
        replacement = model.preventive_cost - price * self._ages

        # With its failure time known, a particle is replaced at the last age before it, unless failing is cheaper.
        fails_before_cap = particles.failure_period <= model.max_periods
        failure = np.where(fails_before_cap, failure_cost - price * particles.failure_age, np.inf)
        just_in_time = replacement[particles.failure_period.astype(int) - 1]
        clairvoyant = np.where(self._fails_next, failure, np.minimum(failure, just_in_time))
        clairvoyant[np.isinf(clairvoyant)] = 0  # at the age cap, where no bound is used
        return _Problem(
            sound=defect_survival(model, self._ages),
            alarm=model.mechanics.false_positive(self._ages).clip(0, 1),
            inspection_cost=model.inspection_cost,
            replacement=replacement,
            early_failure=failure_cost * particles.early_failure - price * particles.early_failure_age,
            next_period=np.where(self._fails_next & fails_before_cap, failure, 0),
            clairvoyant=clairvoyant,
            sound_bounds=np.zeros(model.max_periods + 1),
            tolerance=1e-11 * max(model.preventive_cost, price * model.period),
        )

    def _cuts(self, result: _Result) -> Array:
        return self._ages[np.flatnonzero(result.actions)]

    def minimise(self, price: float, budget: int) -> tuple[Array, float]:
        """Return the best cuts found within `budget`, and a lower bound on the least net cost."""
        self._problem = self._at_price(price)
        last_age = self.model.max_periods
        unforced = np.full(last_age + 1, _FREE)
        for age in reversed(range(last_age)):  # each search uses the bounds of the later ages
            progress.report(f"searching the schedules from period {age} of {last_age}")
            result = _branch_and_bound(self._particles, self._problem, age, unforced, budget // 2)
            self._problem.sound_bounds[age] = result.lower_bound
            budget -= result.work
            self.work += result.work
        return self._cuts(result), result.lower_bound

    def _forcing(self, inspected: Array | list[int], periods: int) -> Array:
        forced = np.full(self.model.max_periods + 1, _FREE)
        forced[: periods + 1] = NOTHING
        forced[inspected] = INSPECT
        return forced

    def _from_new(self, forced: Array) -> _Result:
        result: _Result = _branch_and_bound(self._particles, self._problem, 0, forced, BUDGET)
        return result

    def complete(self, inspected: Array, periods: int) -> Array:
        """Return the best cuts that run for `periods` with inspections after exactly these."""
        return self._cuts(self._from_new(self._forcing(inspected, periods)))

    def action_costs(self, inspected: list[int], periods: int) -> tuple[Array, float]:
        """After such a beginning, return the least net cost with each next action, and the beginning's probability."""
        costs = np.zeros(3)
        if periods + 1 == self.model.max_periods:  # the age cap replaces the unit, whatever is chosen
            return costs, 1.0
        forced = self._forcing(inspected, periods)
        for action in (NOTHING, INSPECT, REPLACE):
            forced[periods + 1] = action
            result = self._from_new(forced)
            costs[action] = result.net_cost
        return costs, float(result.in_service[periods, forced[periods]])
