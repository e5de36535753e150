"""Advice for one unit, from one reading or from its history."""

import dataclasses
from functools import cached_property

import numpy as np
import scipy

from baselines.advice.asset import Asset
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import solvers

_FAR_BEFORE_NEW = 0.25  # of the way from new to failed


@dataclasses.dataclass(frozen=True)
class Advice:
    """What to do with a unit now, as `advise` returns it. Levels are as the gauge shows them.

    Attributes:
        level: The reading.
        schedule: Whether to schedule maintenance now.
        rate: The production rate to run at until the next reading, from 0 to 1.
        text: The advice in words.
        failed: Whether the unit has reached the failure level.
        threshold: The level at which maintenance is to be scheduled; None if it pays to run to failure.
        time_to_threshold: The time in which the mean wear gets there; None if that does not apply.
        risk: The chance of a failure before the next reading, if the advice is followed.
        estimated_level: The true level, as the unit's whole history of noisy readings suggests; otherwise None.
        level_interval: Its 95% interval.
        unit: The unit's name, if the advice is for a file of readings.
        time: When it was last read, as the file has it.
        warnings: The warnings of the fit and the advice, and the values that were assumed.
    """

    level: float
    schedule: bool
    rate: float
    text: str
    failed: bool
    threshold: float | None
    time_to_threshold: float | None
    risk: float
    estimated_level: float | None = None
    level_interval: tuple[float, float] | None = None
    unit: str | None = None
    time: str | None = None
    warnings: tuple[str, ...] = ()


def chance_in_words(chance: float) -> str:
    """Write a chance as a percentage, without false precision."""
    return "below 0.01%" if chance < 5e-5 else f"{chance:.2%}" if chance < 0.1 else f"{chance:.0%}"


def rate_in_words(rate: float) -> str:
    """Write a production rate."""
    return "full rate" if rate == 1 else f"{rate:.0%} of the full rate"


class Adviser:
    """Answers for one kind of machine, by its optimal policy. Nothing is taken to be scheduled yet."""

    def __init__(self, asset: Asset) -> None:
        if not asset.model.mechanics.timing.on_request:
            raise checks.refuse("block_length", asset.model.block_length, "left out, for advice on when to maintain")
        self.asset, self.model = asset, dataclasses.replace(asset.model, continuous=False)
        self.best, mechanics = solvers.optimum(self.model), self.model.mechanics
        self._seen = mechanics.all_observations()
        self.decisions = self.best.policy.decide(self._seen).reshape(-1, mechanics.levels + 1, len(Decision))
        asking = np.flatnonzero(self.decisions[0, :-1, Decision.SCHEDULE])
        self.threshold = float(f"{asset.reading(asking[0] * self.model.level_step):.12g}") if len(asking) else None

    @cached_property
    def _regrets(self) -> Array:
        """What each action loses at each working level."""
        mechanics, regrets = self.model.mechanics, self.best.regrets
        assert regrets is not None
        seen = self._seen[: mechanics.levels]
        return np.array([regrets.of(seen, np.tile(decision, (len(seen), 1))) for decision in mechanics.decisions])

    def belief(self, level: float, spread: float) -> Array:
        """Return the chance of each working level, for a true level that is about normal."""
        edges = (np.arange(self.model.mechanics.levels) + 0.5) * self.model.level_step
        if spread <= 1e-3 * self.model.level_step:
            return np.eye(1, len(edges), min(int(np.searchsorted(edges, self.asset.wear(level))), len(edges) - 1))[0]
        logs = scipy.special.log_ndtr((edges - self.asset.wear(level)) / spread)
        return np.asarray(np.diff(np.exp(logs - logs[-1]), prepend=0))

    def decide(self, belief: Array) -> tuple[bool, float]:
        """Return whether to schedule, and the rate. Under doubt, that is the action with the least expected regret."""
        if belief.max() == 1:
            decision = self.decisions[0, belief.argmax()]
        else:
            losses = self._regrets @ belief
            ties = np.flatnonzero(losses <= losses.min() + 1e-12 * self.model.mechanics.largest_reward)
            decision = max(
                self.model.mechanics.decisions[ties], key=lambda own: (own[Decision.RATE], -own[Decision.SCHEDULE])
            )
        return bool(decision[Decision.SCHEDULE]), float(decision[Decision.RATE])

    def risk(self, belief: Array, schedule: bool, rate: float) -> float:
        """Return the chance of a failure within a period."""
        mechanics, levels = self.model.mechanics, np.flatnonzero(belief > 1e-15)
        room = mechanics.levels - 0.5 - levels * (not schedule or mechanics.timing.countdown > 0)
        scale = max(mechanics.mean_steps(rate), 1e-100) / mechanics.wear_shape
        return float(belief[levels] @ scipy.special.gammaincc(mechanics.wear_shape, room / scale))

    def check(self, level: float) -> float:
        """Refuse a reading that cannot be on this gauge's scale."""
        asset, level = self.asset, checks.number("level", level, -np.inf)
        if asset.wear(level) < -_FAR_BEFORE_NEW * self.model.failure_level - 4 * asset.reading_std:
            scale = f"as the gauge shows it, from about {asset.new_level:g} (new) to {asset.failure_level:g} (failed)"
            raise checks.refuse("level", level, scale)
        return level

    def at(
        self, level: float, estimate: tuple[float, float] | None = None, action: tuple[bool, float] | None = None
    ) -> Advice:
        """Advise on a reading. `estimate` is the true level's mean and spread, and `action` overrules the policy."""
        asset, (true_level, spread) = self.asset, estimate or (level, 0.0)
        interval = estimate and (true_level - 1.96 * spread, true_level + 1.96 * spread)
        seen = f"it reads {level:.10g}"
        if interval:
            seen += (
                f", and its true level is about {asset.shown(true_level)} ({' to '.join(map(asset.shown, interval))})"
            )
        facts = {
            "estimated_level": estimate and true_level,
            "level_interval": interval,
            "warnings": tuple(asset.cautions(filtered=bool(estimate))),
        }
        if asset.wear(true_level) - 1.96 * spread >= self.model.failure_level:
            text = f"{seen}: it has reached the failure level of {asset.failure_level:g}; schedule its repair now."
            return Advice(level, True, 0.0, text, True, self.threshold, None, 1.0, **facts)  # type: ignore[arg-type]

        belief = self.belief(true_level, spread)
        (schedule, rate), wait = action or self.decide(belief), None
        risk, running = (
            self.risk(belief, schedule, rate),
            f"{'keep running at' if rate == 1 else 'slow down to'} {rate_in_words(rate)}",
        )
        if schedule:
            lead = f", to be done in {asset.duration(self.model.planning_time)}" * bool(self.model.planning_time)
            steps = f"schedule maintenance now{lead}; {running}"
        elif self.threshold is None:
            steps = f"{running}; maintenance before a failure does not pay"
        else:
            speed = self.model.mechanics.mean_steps(rate) * self.model.level_step / self.model.period
            wait = float(max(asset.wear(self.threshold) - asset.wear(true_level), 0) / speed) if speed else None
            soon = "" if not wait or action else f", in about {asset.duration(wait, 2)}"
            steps = running if action else f"{running}; schedule at {asset.shown(self.threshold)}{soon}"
        text = f"{seen}: {steps}; risk of failure before the next reading {chance_in_words(risk)}."
        return Advice(level, schedule, rate, text, False, self.threshold, wait, risk, **facts)  # type: ignore[arg-type]
