"""What single decisions about an ageing unit lose against the best ones.

With nothing scheduled there are two action values, and h is the lower of them:

    Q(request) = C(age, level) − g · countdown,    Q(run on) = E[h(age + 1, next level)] − g.

During a countdown, after a failure and at the highest age, both actions do the same, and lose nothing.
"""

import numpy as np

from cbm_envs import Ageing
from cbm_envs.ageing.dynamics import State
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.results import Regrets


class AgeingRegrets(Regrets):
    """Regrets by the action values [age, level] of an optimum, in which a new unit is worth 0.

    Attributes:
        of_request: [age, level]: the regret of asking for maintenance.
        of_running_on: [age, level]: the regret of not asking.
    """

    model: Ageing

    def __init__(self, model: Ageing, gain: float, request_values: Array, running_values: Array) -> None:
        super().__init__(model, gain / model.period)
        advantages = request_values - running_values
        advantages[-1, :] = 0
        advantages[:, -1] = 0
        self.of_request = np.maximum(advantages, 0)
        self.of_running_on = np.maximum(-advantages, 0)
        relative_values = request_values - self.of_request
        self._span = float(request_values.max() - relative_values.min())

    def _look_up(self, levels: Array, periods_left: Array, ages: Array, decisions: Array) -> Array:
        asks = decisions[:, Decision.SCHEDULE] > 0
        regrets = np.where(asks, self.of_request[ages, levels], self.of_running_on[ages, levels])
        return np.where(periods_left == 0, regrets, 0.0)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision. That needs the age."""
        if not self.model.observe_age:
            raise checks.InputError(
                "a regret depends on the age, which observe_age=False leaves out of the observations; use "
                "exact.RecordRegret or baselines.score, which read it from the environment"
            )
        levels, periods_left, ages = self.model.mechanics.read(observations)
        return self._look_up(levels, periods_left, ages, decisions)

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Return the regrets at the true ages, whether the agent sees them or not."""
        fields = states.astype(np.intp)
        return self._look_up(fields[:, State.LEVEL], fields[:, State.PERIODS_LEFT], fields[:, State.AGE], decisions)

    def worst(self) -> float:
        """Return a bound on what any run of decisions loses, up to the maintenance.

        In expectation its regrets add up to Q(request) where it ends, less the gains of the periods before that,
        less h where it began.
        """
        return max(super().worst(), self._span)
