"""Draws the pictures of the README and the manual, in a minute or two."""

import contextlib
import itertools
import runpy
import shutil
import tempfile
from typing import Any

import gymnasium as gym
import numpy as np

import baselines
import exact
from cbm_envs import Ageing, CBMPNoisy
from cbm_envs.drawing import figures
from cbm_envs.engine.compiled import Array
from exact import pictures
from exact.noisy import evaluation
from scripts.environment import ROOT

IMAGES = ROOT / "docs/images"


def fleet_over_time() -> Any:
    env = gym.make("Fleet20-v0")
    policy = exact.solve(env).policy
    observation, _ = env.reset(seed=0)
    steps = []
    for _ in range(420):
        observation, _, _, _, info = env.step(policy(observation))
        steps.append((100 * observation[::4], info["rate"], info["started"]))
    wear, rates, started = map(np.array, zip(*steps[300:], strict=True))  # by then the start is forgotten

    figure, ((above,), (below,)) = figures.new_figure(2, 1, (8, 5), sharex=True, height_ratios=[3, 1])
    image = above.imshow(wear.T, aspect="auto", cmap="Oranges", vmin=0, vmax=100, interpolation="nearest")
    figure.colorbar(image, ax=above, label="wear")
    above.set(ylabel="unit", yticks=range(0, 20, 5))
    below.step(range(len(rates)), 100 * rates, where="mid", color=figures.BLUE, label="production")
    below.axhline(95, color=figures.GREY, linestyle="--", label="target")
    setups = np.flatnonzero(started)
    below.plot(setups, np.full(len(setups), 92), "^", color=figures.GREEN, label="set-up")
    below.set(xlabel="period", ylabel="%")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def best_without_memory(model: CBMPNoisy) -> float:
    """Local search over tables from reading to action, from the best threshold."""
    mechanics = model.mechanics
    table = baselines.heuristic(model, "best-threshold")(mechanics.all_observations())

    def decide(observations: Array) -> Array:
        return mechanics.decisions[table[mechanics.state_indices(observations)]]

    least_cost = evaluation.measure(model, decide).value
    improved = True
    while improved:
        improved = False
        for state, action in itertools.product(reversed(range(len(table))), range(len(mechanics.decisions))):
            previous_action = table[state]
            table[state] = action
            cost = evaluation.measure(model, decide).value
            if cost < least_cost - 1e-12:
                least_cost = cost
                improved = True
            else:
                table[state] = previous_action
    return least_cost


def cost_against_noise() -> Any:
    noises = [0, 6, 12, 18, 24, 32]
    models = [CBMPNoisy(reading_std=noise) for noise in noises]
    solved = [exact.solve(model) for model in models]
    curves = {
        "no memory, by local search": [best_without_memory(model) for model in models],
        "the filter": [best.value for best in solved],
        "the lower bound": [best.bounds[0] for best in solved],
        "the true level in sight": [solved[0].value] * len(noises),
    }
    figure, ((chart,),) = figures.new_figure(1, 1, (7, 4.2))
    for (name, costs), colour, style in zip(curves.items(), figures.COLOURS, ("o-", "o-", "--", ":"), strict=False):
        chart.plot(noises, costs, style, color=colour, label=name, markersize=4)
        print(name, np.round(costs, 5))
    chart.set(xlabel="reading_std (the unit fails at 100)", ylabel="cost per time unit")
    chart.legend(frameon=False)
    return figure


def threshold_against_age() -> Any:
    models = {
        "units differ (the defaults)": Ageing(),
        "units differ, and wear speeds up (age_exponent=2)": Ageing(age_exponent=2),
        "units are alike (unit_spread=0)": Ageing(unit_spread=0),
    }
    figure, ((chart,),) = figures.new_figure(1, 1, (7, 4.2))
    for (name, model), colour in zip(models.items(), figures.COLOURS, strict=False):
        thresholds = exact.solve(model).details["threshold_by_age"]
        ages = range(1, 151)  # at the age 0 the level is 0
        chart.step(ages, [thresholds[age] for age in ages], where="mid", color=colour, label=name)
    chart.axhline(100, color=figures.GREY, linestyle="--", label="failure")
    chart.set(xlabel="age", ylabel="level from which to ask for maintenance", xlim=(0, 150), ylim=(0, 105))
    chart.legend(frameon=False, loc="lower right")
    return figure


def main() -> None:
    figures.save(pictures.draw("CBMP-v0", baselines.pretrained("CBMP-v0"), "PPO"), IMAGES / "policy.png", True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("researcher", "engineer"):
            runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
        for made, name in (("q-learning", "q-learning"), ("fit", "fit"), ("policy", "pump-policy")):
            shutil.copy(f"{made}.png", IMAGES / f"{name}.png")
    figures.save(fleet_over_time(), IMAGES / "fleet.png", True)
    figures.save(cost_against_noise(), IMAGES / "noise.png", True)
    figures.save(threshold_against_age(), IMAGES / "ageing.png", True)


if __name__ == "__main__":
    main()
