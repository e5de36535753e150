import functools

import pytest
from hypothesis import given

import exact
from cbm_envs import BufferPM
from tests.examples import buffer_models


def worst_run_by_recursion(best):
    """Add up single regrets along the worst path from every state to the next repair."""
    model = best.model
    levels = model.mechanics.levels
    observations = model.mechanics.running_observations()
    run_on = best.regret(observations, [0] * len(observations)).reshape(-1, levels)
    maintain = best.regret(observations, [1] * len(observations)).reshape(-1, levels)

    @functools.cache
    def worst_from(age, level):
        if age == len(model.hazard):
            return 0.0
        next_level = min(level + model.production_rate - model.demand_rate, levels - 1)
        later = (1 - model.hazard[age]) * worst_from(age + 1, next_level)
        return max(maintain[age, level], run_on[age, level] + later)

    return max(worst_from(age, level) for age in range(len(model.hazard)) for level in range(levels))


@given(buffer_models())
def test_the_worst_regret_is_that_of_the_worst_run(model):
    best = exact.solve(model)
    worst_run = worst_run_by_recursion(best)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(model.mechanics), "largest_loss", 0.0)  # it would hide every smaller figure
        assert best.regrets.worst() == pytest.approx(worst_run, abs=1e-7)


def test_the_worst_regret_is_at_least_the_costliest_event():
    model = BufferPM()
    assert exact.solve(model).regrets.worst() >= model.mechanics.largest_loss
