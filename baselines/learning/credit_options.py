"""The own settings of the learner `unit-credit`."""

import dataclasses

from cbm_envs.core import checks


@dataclasses.dataclass(frozen=True, kw_only=True)
class CreditOptions:
    """The settings beside those that all networks have. Their values are in `tuned/unit-credit.toml`.

    Attributes:
        n_steps: The steps of each environment in a rollout.
        batch_size: The steps of whole fleets in a minibatch. Each rollout is used once.
        critic_learning_rate: The critic's rate at the start. It falls to a tenth of that.
        gamma: The discount of the critic's values.
        gae_lambda: The λ of the returns to which the critic is fitted.
        clip_range: How far a ratio of probabilities may move from 1 before it stops counting, as in PPO.
        rate_entropy: The bonus for the entropy of each unit's rate. It fades.
        gate_entropy: The same for the choice whether any unit asks for maintenance.
        leaning: By how much, in log odds, the first policy prefers the full rate to standing idle.
    """

    n_steps: int
    batch_size: int
    critic_learning_rate: float
    gamma: float
    gae_lambda: float
    clip_range: float
    rate_entropy: float
    gate_entropy: float
    leaning: float

    def __post_init__(self) -> None:
        checked = {
            "n_steps": checks.integer("n_steps", self.n_steps, 1, 10_000),
            "batch_size": checks.integer("batch_size", self.batch_size, 1),
            "critic_learning_rate": checks.positive("critic_learning_rate", self.critic_learning_rate),
            "gamma": checks.number("gamma", self.gamma, 0, 1),
            "gae_lambda": checks.number("gae_lambda", self.gae_lambda, 0, 1),
            "clip_range": checks.positive("clip_range", self.clip_range),
            "rate_entropy": checks.number("rate_entropy", self.rate_entropy),
            "gate_entropy": checks.number("gate_entropy", self.gate_entropy),
            "leaning": checks.number("leaning", self.leaning, 0, 50),
        }
        vars(self).update(checked)  # the class is frozen
