import numpy as np
import pytest

import baselines
from tests.baselines.advice import paths

FAILURE = 5


def outcome(times, levels, scheduled):
    """Return the cost and the length of a cycle that is scheduled at this reading, and whether it fails."""
    done = times[scheduled] + paths.REPLAY["planning_time"]
    failed = np.interp(FAILURE, levels, times) <= done
    downtime = max(done - times[-1], 0)
    return (5 if failed else 1) + paths.REPLAY["revenue"] * downtime, done, failed


def by_hand(fit, times, levels):
    """Ask for advice at each reading, as on a unit of its own that has only the past."""
    pasts = paths.frame([(times[:count], levels[:count]) for count in range(1, len(times) + 1)])
    answers = sorted(baselines.advise(fit, readings=pasts), key=lambda advice: advice.unit)
    return outcome(times, levels, [advice.schedule for advice in answers].index(True))


@pytest.mark.usefixtures("rough_plans")
def test_the_backtest_is_the_plain_replay_of_four_folds():
    wear = paths.cracks(1, units=8)
    outcomes = []
    for fold in range(4):
        others = [path for unit, path in enumerate(wear) if unit % 4 != fold]
        fit = baselines.fit(paths.frame(others), FAILURE, **paths.REPLAY)
        outcomes += [by_hand(fit, *path) for path in wear[fold::4]]
    cost, time, failures = np.sum(outcomes, axis=0)

    replay = baselines.backtest(baselines.fit(paths.frame(wear), FAILURE, **paths.REPLAY))
    assert (replay.units, replay.held_out, replay.left_out) == (8, True, 0)
    assert (replay.cost_rate, replay.failure_share) == pytest.approx((cost / time, failures / 8))

    def cost_rate_of(threshold):
        cost, time, _ = np.sum(
            [outcome(times, levels, np.argmax(levels >= threshold)) for times, levels in wear], axis=0
        )
        return cost / time

    assert replay.best_threshold_cost_rate == pytest.approx(min(map(cost_rate_of, np.arange(1, 5, 0.001))))


def test_advice_from_whole_lives_is_near_the_best_threshold(crack_fit):
    replay = baselines.backtest(crack_fit, paths.frame(paths.cracks(2, units=200)))
    assert replay.cost_rate < 1.1 * replay.best_threshold_cost_rate
    assert replay.failure_share <= baselines.outlook(crack_fit).failure_share_interval[1]
    assert not replay.contradicts_promise


@pytest.mark.parametrize("seed", range(4))
def test_advice_from_mid_life_holds_on_whole_lives(seed):
    fit = baselines.fit(paths.frame(paths.mid_life(paths.cracks(seed), seed)), FAILURE, new_level=1, **paths.REPLAY)
    replay = baselines.backtest(fit, paths.frame(paths.cracks(9, units=100)))
    assert replay.cost_rate < 1.3 * replay.best_threshold_cost_rate
    assert replay.failure_share <= baselines.outlook(fit).failure_share_interval[1]
    with pytest.raises(ValueError, match="no backtest is possible: no unit"):
        baselines.backtest(fit)


def test_paths_that_contradict_the_promise_are_found():
    early = [(times[:10], levels[:10]) for times, levels in paths.cracks(0)]
    fit = baselines.fit(paths.frame(early), FAILURE, wear_model="plain", **paths.REPLAY)
    twice_as_fast = [(times[::2] / 2, levels[::2]) for times, levels in paths.cracks(0)]
    replay = baselines.backtest(fit, paths.frame(twice_as_fast))
    assert replay.failure_share > 0.5
    assert replay.contradicts_promise


def test_paths_that_stop_short_are_left_out(crack_fit):
    wear = paths.cracks(3, units=5)
    wear[0] = (wear[0][0][:-1], wear[0][1][:-1])
    replay = baselines.backtest(crack_fit, paths.frame(wear))
    assert (replay.units, replay.left_out) == (4, 1)


def test_a_cost_far_above_the_promise_contradicts_it_although_a_path_is_left_out(plain_fit):
    """These units are half worn within ten days, so they get maintenance in time, but twice as often."""
    wear = [(times, np.where(times > 0, levels + 4.9, 0)) for times, levels in paths.plain(1, units=10, count=20)]
    wear[0] = (wear[0][0][:3], wear[0][1][:3])
    replay = baselines.backtest(plain_fit, paths.frame(wear))
    assert (replay.failures, replay.left_out, replay.contradicts_promise) == (0, 1, True)
