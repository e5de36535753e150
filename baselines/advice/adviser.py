"""From what is known about units to the advice for each."""

import collections
import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.advice import numbers, units
from baselines.advice.asset import Asset
from baselines.advice.policy import plans, rules
from baselines.advice.policy.rules import Actions
from baselines.advice.units import Advice
from baselines.advice.wear import tracking
from baselines.advice.wear.model import UnitStates
from cbm_envs import CBMP
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import progress

_FAR_BEFORE_NEW = 0.25  # of the way from new to failed
_INTERVAL = 1.96  # standard deviations on each side
_HALVINGS = 24
_KEPT_ADVISERS = 4
_WIDE_OPEN = 0.45  # from the promised share of failures to its upper end

UNSUPPORTED = (
    "The readings cannot support advice, so do not rely on it, nor on the risks and the remaining lives: for all that "
    "they show, most cycles could end in a failure. Longer series, or readings nearer to failure, would help."
)


class Situation(NamedTuple):
    """Units that are to be advised on. The arrays have an entry for each.

    Attributes:
        levels: The last reading, as the gauge shows it.
        states: What was known after that reading.
        unread_for: The time since then, over which the unit is projected forward.
        overdue: Whether that time is too long.
        failed: Whether the readings show that the unit has failed. It is then not projected.
        from_history: Whether the states rest on all of a unit's readings, and not on the last alone.
    """

    levels: Array
    states: UnitStates
    unread_for: Array
    overdue: Array
    failed: Array
    from_history: bool

    def take(self, which: Array) -> "Situation":
        """Return some of the units."""
        return Situation(
            self.levels[which],
            self.states.take(which),
            self.unread_for[which],
            self.overdue[which],
            self.failed[which],
            self.from_history,
        )


class Adviser:
    """Answers for one kind of machine. Nothing is taken to be scheduled yet.

    Attributes:
        asset: The machine.
        max_risk: The cap on the share of cycles that end in a failure, if there is one.
        model: The costs and the timing.
        forecaster: The wear.
        plan: The rule that the advice follows, and what it promises.
    """

    def __init__(self, asset: Asset, max_risk: float | None = None) -> None:
        if not asset.model.mechanics.timing.on_request:
            raise checks.refuse("block_length", asset.model.block_length, "left out, for advice on when to maintain")
        self.asset = asset
        self.max_risk = max_risk
        self.model: CBMP = dataclasses.replace(asset.model, continuous=False)
        self.forecaster = asset.forecaster()
        with progress.shown("Choosing the policy"):
            self.plan = plans.best_plan(asset, self.model, self.forecaster, max_risk)

    @property
    def is_unsupported(self) -> bool:
        """Whether the fit leaves the share of failures so open that the advice means little."""
        if self.asset.choice is None:
            return False
        return bool(np.quantile(self.plan.draws.failure_shares, 0.975) - self.plan.failure_share >= _WIDE_OPEN)

    def cautions(self, from_history: bool) -> list[str]:
        """List, as lines for people, what must stand beside the advice."""
        lines = self.asset.as_cautions(self.asset.advice_warnings(from_history))
        return [UNSUPPORTED, *lines] if self.is_unsupported else lines

    # One reading

    def check(self, level: float) -> float:
        """Refuse a reading that cannot be on this gauge's scale."""
        asset = self.asset
        level = checks.number("level", level, -np.inf)
        if asset.wear(level) < -_FAR_BEFORE_NEW * self.model.failure_level - 4 * asset.reading_std:
            scale = f"as the gauge shows it, from about {asset.new_level:g} (new) to {asset.failure_level:g} (failed)"
            raise checks.refuse("level", level, scale)
        return level

    def states_without_history(self, wear: Array) -> UnitStates:
        """Return what single readings say."""
        wear_model = self.asset.wear_model
        states = wear_model.first_states(wear)
        if self.asset.choice is None:  # CBMP's policy takes a reading as exact
            return states._replace(variance=np.zeros(len(wear)))
        return tracking.trusting_exact_readings(wear_model, states, wear)

    @cached_property
    def grid_states(self) -> UnitStates:
        """The state that a single reading gives at each working level of the grid."""
        return self.states_without_history(np.arange(self.model.mechanics.levels) * self.model.level_step)

    @cached_property
    def threshold(self) -> float | None:
        """The least worn single reading at which to schedule maintenance, or None if it pays to run to failure."""
        asking = np.flatnonzero(self.plan.rule.decide(self.grid_states).schedule)
        if len(asking) == 0:
            return None
        return numbers.rounded(self.asset.reading(asking[0] * self.model.level_step), 12)

    def at_level(self, level: float) -> Advice:
        """Advise on one reading."""
        levels = np.array([self.check(level)])
        states = self.states_without_history(self.asset.wear(levels))
        situation = Situation(
            levels, states, np.zeros(1), np.zeros(1, bool), self.has_failed(states), from_history=False
        )
        return self.advise(situation)[0]

    # Any units

    def states_now(self, situation: Situation) -> UnitStates:
        """Return what is known about the units at the time of the advice."""
        return self.forecaster.unread(situation.states, situation.unread_for)

    def has_failed(self, states: UnitStates) -> Array:
        """Say of each unit whether its readings leave no doubt that it has failed."""
        least_damage = states.damage - _INTERVAL * np.sqrt(states.variance)
        return np.asarray(least_damage >= self.asset.wear_model.failure_damage * (1 - 1e-12))

    def advise(self, situation: Situation, imposed: Actions | None = None) -> list[Advice]:
        """Advise on each unit. Actions that are `imposed` overrule the rule, and have no threshold."""
        now = self.states_now(situation)
        failed = situation.failed
        schedule, rate = imposed or self.plan.rule.decide(now)
        if imposed is None:
            schedule = schedule | failed
        rate = np.where(failed, 0.0, rate)

        thresholds = np.full(len(rate), np.nan)
        if imposed is None:
            thresholds = self._thresholds(now, rate, situation.from_history)
        waits = self._times_to(thresholds, now, rate)
        waits[schedule] = np.nan
        failed_already, risks, risks_until_maintenance = self._risks(situation, Actions(schedule, rate))
        lives = self._remaining_lives(situation)
        warnings = tuple(self.cautions(situation.from_history))

        answers = []
        for unit in range(len(rate)):
            is_estimated = situation.from_history and now.variance[unit] > 0
            estimate, low, high = self._true_level(situation, now, unit)
            shortest, median, longest = (0.0, 0.0, 0.0) if failed[unit] else lives[:, unit].tolist()
            advice = Advice(
                level=float(situation.levels[unit]),
                schedule=bool(schedule[unit]),
                rate=float(rate[unit]),
                text="",
                failed=bool(failed[unit]),
                threshold=_number_or_none(thresholds[unit]),
                time_to_threshold=_number_or_none(waits[unit]),
                risk=1.0 if failed[unit] else float(risks[unit]),
                estimated_level=estimate if is_estimated else None,
                level_interval=(low, high) if is_estimated else None,
                warnings=warnings,
                remaining_life=median,
                remaining_life_interval=(shortest, longest),
                risk_until_maintenance=1.0 if failed[unit] else float(risks_until_maintenance[unit]),
                overdue=bool(situation.overdue[unit]),
                unread_for=float(situation.unread_for[unit]),
            )
            remark = self._reason_to_keep_running(advice) if imposed is None else self._reason_to_rest(advice)
            text = units.in_words(self.asset, advice, float(failed_already[unit]), remark)
            answers.append(dataclasses.replace(advice, text=text))
        return answers

    def _true_level(self, situation: Situation, now: UnitStates, unit: int) -> tuple[float, float, float]:
        """Return one unit's level on the gauge, and the lower and the upper end of its interval."""
        half_width = _INTERVAL * np.sqrt(now.variance[unit])
        wear = self.asset.wear_model.scale.to_wear(now.damage[unit] + np.array([0, -half_width, half_width]))
        levels = self.asset.reading(wear)
        if situation.unread_for[unit] > 0:  # the wear since then is skewed, never negative, and ends at failure
            least, _, most = self.forecaster.band(situation.states.take([unit]), situation.unread_for[[unit]])
            wear[1:] = min(least[0], wear[0]), max(most[0], wear[0])
            levels = np.where(wear < self.model.failure_level, self.asset.reading(wear), self.asset.failure_level)
        estimate, *ends = levels.tolist()
        return estimate, min(ends), max(ends)

    def _thresholds(self, states: UnitStates, rate: Array, from_history: bool) -> Array:
        """Return the level at which each unit is to be scheduled, or NaN if it is to run to failure."""
        wear_model = self.asset.wear_model
        history_matters = self.asset.choice is not None and (wear_model.uses_history or wear_model.is_noisy)
        if not (from_history and history_matters):
            return np.full(len(rate), np.nan if self.threshold is None else self.threshold)

        def is_due_at(damage: Array) -> Array:
            """Let each unit wear on to this damage at its own mean speed."""
            added = np.maximum(damage - states.damage, 0)
            later = wear_model.advance(states, wear_model.time_to_add(states, added), added)
            return self.plan.rule.decide(later._replace(damage=damage)).schedule

        early = np.zeros(len(rate))
        late = np.full(len(rate), wear_model.failure_damage)
        is_ever_due = is_due_at(late)
        for _ in range(_HALVINGS):
            middle = (early + late) / 2
            is_due = is_due_at(middle)
            early = np.where(is_due, early, middle)
            late = np.where(is_due, middle, late)
        return np.where(is_ever_due, self.asset.reading(wear_model.scale.to_wear(late)), np.nan)

    def _times_to(self, levels: Array, states: UnitStates, rate: Array) -> Array:
        """Return the time in which each unit's mean wear reaches a level, or NaN if it does not wear."""
        wear_model = self.asset.wear_model
        to_go = np.maximum(wear_model.scale.to_damage(self.asset.wear(levels)) - states.damage, 0)
        is_at_rest = (rate == 0) & (wear_model.idle_wear == 0)
        return np.where(is_at_rest, np.nan, wear_model.time_to_add(states, to_go, rate))

    def _risks(self, situation: Situation, actions: Actions) -> tuple[Array, Array, Array]:
        """Return the probabilities of a failure by now, by the next reading, and by the end of the planning time."""
        model = self.model
        wear_model = self.asset.wear_model
        states = situation.states
        new_units = UnitStates.without_history(np.zeros(len(states.age)), 0.0)
        if self.asset.choice is None:
            states = _as_on_grid(model, states)
            new_units = _as_on_grid(model, new_units)

        def risk_after(duration: float) -> Array:
            # A unit that was not read has run at full rate since. Slow running counts as a shorter time at that rate.
            is_unread = situation.unread_for > 0
            equivalent_time = situation.unread_for + duration * wear_model.share(actions.rate)
            durations = np.where(is_unread, equivalent_time, duration)
            return self.forecaster.risk(states, durations, np.where(is_unread, 1.0, actions.rate))

        failed_already = self.forecaster.risk(situation.states, situation.unread_for)
        by_next_reading = risk_after(model.period)
        if model.planning_time == 0:  # maintenance comes first, and a new unit runs the period
            risk_when_new = self.forecaster.risk(new_units, model.period, actions.rate)
            if_renewed = failed_already + (1 - failed_already) * risk_when_new
            by_next_reading = np.where(actions.schedule, if_renewed, by_next_reading)
        return failed_already, by_next_reading, risk_after(model.planning_time)

    def _remaining_lives(self, situation: Situation) -> Array:
        """Return rows with the 2.5%, the 50% and the 97.5% quantile."""
        quantiles = [self.forecaster.life_quantile(situation.states, level) for level in (0.025, 0.5, 0.975)]
        return np.asarray(np.maximum(quantiles - situation.unread_for, 0))

    # Why a unit is not maintained

    @property
    def loses_money(self) -> bool:
        """Whether a unit's upkeep costs at least what it earns, so that downtime is no loss."""
        return self.plan.cost_rate >= self.model.revenue * (1 - 1e-6)

    def _losing_money_in_words(self) -> str:
        return (
            f"running costs more than it earns, with a revenue of {numbers.money(self.model.revenue)} per "
            f"{self.asset.one_time_unit}"
        )

    def _reason_to_rest(self, advice: Advice) -> str:
        if advice.rate == 0 and not advice.schedule and self.loses_money:
            return f"{self._losing_money_in_words()}, so check the revenue and the costs"
        return ""

    def _reason_to_keep_running(self, advice: Advice) -> str:
        if advice.schedule:
            return ""
        if advice.threshold is None and self.loses_money:
            return f"maintenance before a failure does not pay, because {self._losing_money_in_words()}"
        if advice.threshold is None:
            return "maintenance before a failure does not pay"

        level = advice.level if advice.estimated_level is None else advice.estimated_level
        is_past_threshold = self.asset.wear(level) >= self.asset.wear(advice.threshold)
        if is_past_threshold and self.loses_money:
            return (
                "it is past that level, but will probably fail before maintenance could be done; "
                f"{self._losing_money_in_words()}, so downtime is no loss; check the revenue and the costs"
            )
        if is_past_threshold:
            return "it is past that level, but with these costs it is cheaper to wait for the next reading"
        return self._reason_to_rest(advice)


def _as_on_grid(model: CBMP, states: UnitStates) -> UnitStates:
    """In CBMP a level is rounded to the grid, so a unit fails half a step before the failure level."""
    rounded = rules.grid_levels(model, states.damage) * model.level_step
    damage = np.where(states.variance > 0, states.damage, rounded)
    return states._replace(damage=damage + model.level_step / 2)


def _number_or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


_recent: collections.OrderedDict[str, Adviser] = collections.OrderedDict()


def adviser_for(asset: Asset, max_risk: float | None = None) -> Adviser:
    """Return an adviser, and reuse a recent one: programs ask about the same machine again and again."""
    if max_risk is not None:
        max_risk = checks.positive("max_risk", max_risk, high=1)
    key = repr((asset, max_risk))
    adviser = _recent.pop(key, None) or Adviser(asset, max_risk)
    _recent[key] = adviser
    while len(_recent) > _KEPT_ADVISERS:
        _recent.popitem(last=False)
    return adviser
