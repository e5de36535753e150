"""All that `cbm advise` has to say, as lines for people and as data for programs."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from baselines.advice import numbers, tables
from baselines.advice.adviser import UNSUPPORTED, Adviser
from baselines.advice.histories import Round
from baselines.advice.long_run import Outlook, Saving
from baselines.advice.replay import Backtest
from baselines.advice.tables import Urgency
from baselines.advice.units import Advice

_MOST_NAMES = 20  # in one line
_TASKS = {
    Urgency.FAILED: "Repair, as they have failed",
    Urgency.NOW: "Schedule maintenance now",
    Urgency.SOON: "Get ready to schedule",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Briefing:
    """The advice, with what stands beside it.

    Attributes:
        adviser: What gave the advice.
        answers: The advice for each unit, or for one reading. Without readings and without a level, there is none.
        round: What the advice for each unit rests on; None for one reading.
        is_fleet: Whether the units share crews.
        outlook: The promise.
        saving: The comparison with a fixed interval.
        backtest: The replay, if there is one.
        no_backtest: Why there is none, otherwise.
        reading_warnings: Warnings about readings that were not part of the fit.
        origins: Where each parameter comes from, in words.
    """

    adviser: Adviser
    answers: list[Advice]
    round: Round | None
    is_fleet: bool
    outlook: Outlook
    saving: Saving
    backtest: Backtest | None
    no_backtest: str
    reading_warnings: list[str]
    origins: Mapping[str, str]

    @property
    def is_contradicted(self) -> bool:
        """Whether the paths contradict the promise."""
        return self.backtest is not None and self.backtest.contradicts_promise

    @property
    def warnings(self) -> list[str]:
        """All warnings about the readings, the fit and the advice."""
        from_history = self.round is not None
        return self.reading_warnings + self.adviser.asset.advice_warnings(from_history)

    def _per_time(self, amount: float, digits: int = 4) -> str:
        return f"{numbers.money(amount, digits)} per {self.adviser.asset.one_time_unit}"

    def _promised_share(self) -> str:
        share = numbers.percentage(self.outlook.failure_share)
        low, high = self.outlook.failure_share_interval
        if low == high:
            return share
        return f"{share} (up to {numbers.percentage(high).removeprefix('below ')}, given the fit's uncertainty)"

    # Lines for people

    def alarm(self) -> list[str]:
        """Return what must come before all else."""
        if self.backtest is None or not self.is_contradicted:
            return [UNSUPPORTED] if self.adviser.is_unsupported else []
        replay = self.backtest
        return [
            f"The paths contradict the promise, so do not rely on this advice. In the backtest, {replay.failures} of "
            f"{numbers.counted(replay.units, 'unit')} failed, at a cost of {self._per_time(replay.cost_rate)}. The "
            f"model promises {self._per_time(self.outlook.cost_rate)}, and a share of failures of "
            f"{self._promised_share()}. {self._yardstick(replay)}"
        ]

    def tasks(self) -> list[tuple[Urgency, str]]:
        """Return what to do this week, with the most urgent first."""
        asset = self.adviser.asset
        if self.round is None:
            return [(tables.urgency(asset, advice), self._single_reading(advice)) for advice in self.answers]

        tasks = []
        for urgency, task in _TASKS.items():
            due = [advice for advice in self.answers if tables.urgency(asset, advice, self.round.as_of) is urgency]
            if self.is_fleet and urgency is Urgency.NOW:
                task = "Schedule together now"
                due = [advice for advice in self.answers if advice.schedule]
            if due:
                tasks.append((urgency, f"{task}: {_listed([str(advice.unit) for advice in due])}."))
            elif urgency is Urgency.NOW and not any(advice.schedule for advice in self.answers):
                tasks.append((Urgency.LATER, "Schedule no maintenance now."))

        overdue = [str(advice.unit) for advice in self.answers if advice.overdue and not advice.failed]
        if overdue:
            tasks.append((Urgency.READ, f"Take a reading, which is overdue: {_listed(overdue)}."))
        working = [advice for advice in self.answers if not advice.failed]
        slowed = [f"{advice.unit} to {advice.rate:.0%}" for advice in working if advice.rate < 1]
        if slowed:
            tasks.append((Urgency.SOON, f"Slow down: {_listed(slowed)}."))
        elif self.is_fleet:
            tasks.append((Urgency.LATER, "Run every working unit at full rate."))
        return sorted(tasks, key=lambda task: list(Urgency).index(task[0]))

    def _single_reading(self, advice: Advice) -> str:
        line = advice.text[0].upper() + advice.text[1:]
        if advice.failed:
            return line
        line += f" Its remaining life is about {tables.life_in_words(self.adviser.asset, advice)}."
        if advice.schedule:
            line += f" The risk until the maintenance is done is {numbers.percentage(advice.risk_until_maintenance)}."
        return line

    def promise(self) -> list[str]:
        """Put the long-run cost and risk, and the saving, into words."""
        asset = self.adviser.asset
        outlook = self.outlook
        lines = ["The policy's table and these figures are for one unit on its own."] if self.is_fleet else []
        long_run = (
            f"With a reading every {asset.duration(asset.model.period)}, a unit costs "
            f"{self._per_time(outlook.cost_rate)} in the long run, and the share of cycles that end in a failure is "
            f"{self._promised_share()}."
        )
        if asset.choice is None and asset.reading_std:
            long_run += " These figures take the readings as exact."
        lines.append(long_run)
        lines.append(
            f"Without maintenance, a unit lasts {asset.duration(outlook.mean_life, 3)} on average at full rate, and "
            f"10% fail within {asset.duration(outlook.b10_life, 3)}."
        )
        if not asset.is_plain and asset.assumed.get("new_level") == asset.new_level:
            lines.append(
                f"These figures assume that a new unit reads {asset.new_level:g}. If it does not, they can be far off: "
                "fit again with --new-level."
            )
        if outlook.price_of_cap is not None:
            lines.append(self._price_of_cap(outlook.price_of_cap))
        if self.adviser.loses_money:
            lines.append(
                f"Running costs more than it earns, as the revenue is {self._per_time(asset.model.revenue)}. Downtime "
                "is then no loss, and the policy may keep a unit running into failure; check the revenue and the costs."
            )
        lines.append(self._saving())
        return lines

    def _price_of_cap(self, price: float) -> str:
        cap = f"The cap of {numbers.plain(100 * (self.adviser.max_risk or 0), 6)}% on the share of failures"
        if price == 0:
            return f"{cap} costs nothing, because the cheapest policy meets it."
        uncapped = self.outlook.cost_rate - price
        share = f", or {price / uncapped:.1%} more than the cheapest policy" if uncapped else ""
        return f"{cap} costs {self._per_time(price, 3)}{share}."

    def _saving(self) -> str:
        if self.is_contradicted:
            return "No saving is claimed, because the paths contradict the promise."
        if self.adviser.is_unsupported:
            return "No saving is claimed, because the readings cannot support advice."
        saving = self.saving
        whose = "your" if saving.is_current else "the best fixed"
        rival = f"{whose} interval of {self.adviser.asset.duration(saving.interval)}, at {self._per_time(saving.cost)}"
        if saving.amount >= 0:
            verdict = f"it saves {self._per_time(saving.amount, 3)}, or {saving.share:.1%}"
        else:
            verdict = (
                f"it costs {self._per_time(-saving.amount, 3)} more, because fixed dates need no planning time and no "
                "readings, and their cost is that of the fitted model taken as exact"
            )
        line = f"Against {rival}, {verdict}."
        if saving.amount_interval is not None:
            low, high = (numbers.money(end, 3) for end in saving.amount_interval)
            if low == numbers.money(saving.amount, 3):
                return f"{line} That is the low end: given the fit's uncertainty, the saving may be up to {high}."
            line += f" Given the fit's uncertainty, the saving lies between {low} and {high} (95%)."
        return line

    def replay(self) -> list[str]:
        """Put the backtest into words, or say why there is none."""
        replay = self.backtest
        if replay is None:
            reason = self.no_backtest[0].upper() + self.no_backtest[1:]
            return [f"{reason}. The figures above rest on the model alone."]
        whose = "that its fit had not seen" if replay.held_out else "of the file, which its fit may have seen"
        lines = [
            f"Backtest: on {numbers.counted(replay.units, 'path')} {whose}, the advice cost "
            f"{self._per_time(replay.cost_rate)}, and {replay.failures} ended in a failure "
            f"({replay.failure_share:.0%}).",
            self._yardstick(replay),
        ]
        if replay.left_out:
            lines.append(
                f"Left out: {numbers.counted(replay.left_out, 'path')} not read from early in life up to failure. The "
                "paths that reach failure tend to be the fast ones, so they cost more per time unit than the promise."
            )
        return lines

    def _yardstick(self, replay: Backtest) -> str:
        threshold = self.adviser.asset.shown(replay.best_threshold)
        cost_rate = self._per_time(replay.best_threshold_cost_rate)
        line = f"In hindsight, the best single threshold on those paths is {threshold}, at {cost_rate}"
        if replay.best_threshold_cost_rate == 0:
            return f"{line}."
        return f"{line}; the advice cost {replay.cost_rate / replay.best_threshold_cost_rate:.2f} times that."

    def cautions(self) -> list[str]:
        """Return the warnings, and the values that were assumed."""
        return self.adviser.asset.as_cautions(self.warnings)

    # Data for programs

    def as_data(self) -> dict[str, Any]:
        """Return everything as JSON can hold it."""
        asset = self.adviser.asset
        policy = tables.policy_table(self.adviser)
        as_of = None if self.round is None else self.round.as_of
        return {
            "advice": [_fields(advice) | {"due": tables.date_in_words(advice.due) or None} for advice in self.answers],
            "as_of": tables.date_in_words(as_of) or None,
            "threshold": self.adviser.threshold,
            "policy": [dict(zip(policy.header, row, strict=True)) for row in policy.rows],
            "cost": self.outlook.cost_rate,
            "failing_share": self.outlook.failure_share,
            "outlook": _fields(self.outlook),
            "backtest": None if self.backtest is None else _fields(self.backtest),
            "no_backtest": self.no_backtest or None,
            "saving": None if self.alarm() else self.saving._asdict(),
            "wear_model": "plain" if asset.choice is None else str(asset.choice.kind),
            "reason": None if asset.choice is None else asset.choice.reason,
            "period": asset.model.period,
            "planning_time": asset.model.planning_time,
            "time_unit": asset.time_unit or None,
            "warnings": self.alarm() + self.warnings,
            "assumed": asset.still_assumed(),
        }


def _fields(record: Any) -> dict[str, Any]:
    """Return what a dataclass shows of itself, without the warnings, which stand once for all."""
    names = [field.name for field in dataclasses.fields(record) if field.repr and field.name != "warnings"]
    return {name: getattr(record, name) for name in names}


def _listed(names: list[str]) -> str:
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more"
