"""When a score by simulation is precise enough, if the user has not said how many steps it may take."""

from exact.results import Regrets, Solution
from exact.simulation import budgets
from exact.simulation.budgets import Budget
from exact.simulation.estimates import Estimate
from exact.simulation.players import Player

_LEAST_STEPS = 60_000
_MOST_STEPS_THROUGH_WRAPPERS = 400_000
_MOST_CALLS = 200_000  # of the policy

# The wanted distance from the value to either end of its interval, as a share of the optimum.
_PRECISION = 4.5e-4
_BRACKETED_PRECISION = 1.6e-3  # where the optimum itself is known only roughly
_DISCOUNTED_PRECISION = 9.5e-4  # the same for a discounted objective, where a poor policy needs less there too
_SHARE_OF_GAP = 0.01  # a poor policy needs less

# Where mistakes are rare and costly, the usual length leaves a wide interval. A run that is cheap then goes on.
_OVERTIME = 4  # times the usual length
_OVERTIME_PRECISION = 5  # times the wanted distance
_OVERTIME_CHAINS = 128  # with fewer, the calls of the policy take too long


def usual_steps(player: Player) -> int:
    """Return the usual length of a run. It is shorter if the player's steps are slow."""
    steps = min(budgets.usual_steps(player.model), _MOST_CALLS * player.count)
    if player.is_native:
        return steps
    return min(steps, _MOST_STEPS_THROUGH_WRAPPERS)


class PrecisionRule:
    """Stops an average of regrets as soon as its interval is narrow, or else when its steps are used up."""

    def __init__(self, best: Solution, regrets: Regrets, player: Player) -> None:
        self._best = best
        self._regrets = regrets
        self._player = player
        self._is_discounted = player.model.mechanics.discount is not None
        is_worth_it = best.certified or self._is_discounted
        self._may_run_on = is_worth_it and player.is_native and player.count >= _OVERTIME_CHAINS

    def _usual_steps(self) -> int:
        # What is affordable can fall during a run, if the policy keeps meeting states that are slow to price.
        return min(usual_steps(self._player), self._regrets.affordable_steps)

    def budget(self) -> Budget:
        """Return the run's budget."""
        usual = self._usual_steps()
        least = 0 if self._is_discounted else min(_LEAST_STEPS, usual // 4)  # an episode has no start to forget
        return budgets.until_settled(least, usual, self._player)

    def _wanted_distance(self, value: float) -> float:
        best = self._best
        if not best.certified and self._is_discounted:
            return max(_DISCOUNTED_PRECISION * best.bounds[0], _SHARE_OF_GAP * best.excess(value))
        if not best.certified:
            return _BRACKETED_PRECISION * best.bounds[0]
        return max(_PRECISION * best.value, _SHARE_OF_GAP * best.excess(value))

    def is_enough(self, estimate: Estimate) -> bool:
        """Say whether the run may stop with this estimate."""
        low, high = estimate.interval
        distance = max(estimate.value - low, high - estimate.value)
        wanted = self._wanted_distance(estimate.value)
        if distance <= wanted:
            return True
        usual = self._usual_steps()
        if estimate.steps < usual:
            return False
        if not self._may_run_on or self._best.near_zero:
            return True
        if estimate.steps >= _OVERTIME * usual:
            return True
        return distance <= _OVERTIME_PRECISION * wanted and not self._is_discounted
