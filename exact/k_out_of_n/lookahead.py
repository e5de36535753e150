"""The policy that looks one step ahead on the bound."""

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.k_out_of_n.values import Values
from exact.policies import Policy

_MOST_REMEMBERED = 300_000
_DESCRIPTION = "do the work for which this step's cost, plus the bound on the cost of all later steps, is least"


class _Lookahead:
    """The rule. The same observations come up again and again, so it keeps its answers, which changes none of them."""

    def __init__(self, values: Values) -> None:
        self._values = values
        self._answers: dict[bytes, bytes] = {}

    def __call__(self, observations: Array) -> Array:
        model = self._values.system.model
        if len(self._answers) > _MOST_REMEMBERED:
            self._answers = {}
        answers = self._answers
        keys = [row.tobytes() for row in observations]
        new_rows = {key: row for row, key in enumerate(keys) if key not in answers}
        if new_rows:
            new_observations = observations[list(new_rows.values())]
            work, _ = self._values.look_ahead(*model.mechanics.read(new_observations))
            answers.update(zip(new_rows, map(bytes, work.astype(np.uint8)), strict=True))
        all_work = np.frombuffer(b"".join(answers[key] for key in keys), np.uint8)
        return model.action(all_work.reshape(len(keys), len(model.components)))


def policy(values: Values) -> Policy:
    """Return the policy for a bound."""
    model = values.system.model
    rule = _Lookahead(values)
    start = model.mechanics.observe(model.mechanics.states_of(values.system.start))
    first_jobs = model.describe_action(rule(start)[0])
    return Policy(model, rule, f"first {first_jobs}. In each step, {_DESCRIPTION}")
