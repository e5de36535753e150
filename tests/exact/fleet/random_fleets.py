"""Holds the best known policy of random large fleets against every shipped heuristic.

    python -m tests.exact.fleet.random_fleets results.jsonl

checks 100 fleets, which takes some tens of minutes. It adds a line to the file for each, skips those that the file
already holds, and ends with a summary. The status is 1 if the best known policy ever lost. With `--widths-only`, it
plays no heuristics, and the solver's final simulation has a tenth of its usual length.
"""

import argparse
import dataclasses
import json
import math
import os
import sys
from pathlib import Path

import numpy as np

import baselines
import exact
from cbm_envs import Fleet
from cbm_envs.cbmp.dynamics import State
from cbm_envs.core.runner import Runner
from exact.fleet import bracket, lagrangian, rules

CHAINS = 12
NOISE = 4  # standard errors; there are 500 comparisons
PERCENTILES = (10, 25, 50, 75, 90, 100)


def random_fleet(seed):
    """Draw a fleet of 6 to 120 units. A failure costs from 2 to 2,000 times as much as preventive maintenance."""
    rng = np.random.default_rng([22, seed])

    def log_uniform(low, high):
        logarithm = rng.uniform(np.log(low), np.log(high))
        return round(float(np.exp(logarithm)), 2)

    units = round(log_uniform(6, 120))
    preventive_cost = log_uniform(3, 50)
    return Fleet(
        units=units,
        crews=math.ceil(units * log_uniform(0.04, 1)),
        setup_cost=float(rng.choice([0, 10, 30, 100])),
        production_target=float(rng.choice([0, 0.8, 0.95, 1])),
        shortfall_cost=log_uniform(1, 20),
        preventive_cost=preventive_cost,
        corrective_cost=round(preventive_cost * log_uniform(2, 2000)),
        revenue=log_uniform(0.3, 3),
        planning_time=int(rng.choice([2, 4, 8])),
        max_wear=log_uniform(1, 3),
        wear_std=log_uniform(0.7, 5),
        wear_exponent=log_uniform(0.7, 2.5),
        adjustable_rate=bool(rng.random() < 0.85),
    )


def chain_costs(model, policy, steps):
    """Return the cost per time unit of each of some runs, over their last two thirds.

    In the first run all units start new, and in the last all start on the brink of failure. A policy that such a fleet
    can trap shows it at once, however rarely the fleet would get there by itself. The costs are taken in expectation,
    by values that have not been fitted to any policy.
    """
    yardstick = rules.yardstick_of(model, lagrangian.best_relaxation(model))
    runner = Runner(model, CHAINS)
    outputs = runner.outputs()
    runner.reset(np.arange(CHAINS), outputs.observations, np.random.default_rng(0), None)
    states = runner.states.reshape(CHAINS, model.units, -1)
    states[..., State.LEVEL] = np.linspace(0, model.mechanics.levels - 1, CHAINS).round()[:, None]
    outputs.observations[:] = runner.observe()

    observations = []
    actions = []
    for _ in range(steps):
        observations.append(outputs.observations.copy())
        actions.append(policy(outputs.observations))
        runner.step(actions[-1], outputs)
    observations = np.concatenate(observations[steps // 3 :])
    decisions = model.mechanics.decode(np.concatenate(actions[steps // 3 :]), len(observations))
    regrets = yardstick.of(observations, decisions).reshape(-1, CHAINS)
    return yardstick.base + regrets.mean(axis=0) / model.period


def mean_and_error(costs):
    return float(costs.mean()), float(costs.std(ddof=1) / math.sqrt(len(costs)))


def bracket_of(solution):
    return {"value": solution.value, "bounds": solution.bounds, "certified": solution.certified}


def compare(model, steps=1500):
    """Return the bracket, each policy's mean cost with its standard error, and the heuristics that beat the best."""
    best = exact.solve(model)
    best_cost, best_error = mean_and_error(chain_costs(model, best.policy, steps))
    costs = {"best": (best_cost, best_error)}
    lost_to = []
    for name in baselines.heuristic_names(model):
        cost, error = mean_and_error(chain_costs(model, baselines.heuristic(model, name), steps))
        costs[name] = (cost, error)
        # A trap in a few runs also raises the policy's own error, so that may not excuse more than the rival's does.
        noise = NOISE * math.hypot(error, min(best_error, 2 * error))
        if best_cost > cost + noise:
            lost_to.append(name)
    return {**bracket_of(best), "costs": costs, "lost_to": lost_to}


def summarise(results):
    """Print the widths of the brackets, and return how often the best known policy lost."""
    lows, highs = np.transpose([result["bounds"] for result in results])
    values = np.array([result["value"] for result in results])
    certified_count = sum(result["certified"] for result in results)
    print(f"{len(results)} fleets, {certified_count} certified; percentiles {PERCENTILES} of the width")
    for name, ends in (("upper bound", highs), ("best known value", values)):
        widths = np.percentile(ends / lows - 1, PERCENTILES)
        print(f"  up to the {name}:", *(f"{width:.1%}" for width in widths))

    compared = [result for result in results if "lost_to" in result]
    losses = {result["seed"]: result["lost_to"] for result in compared if result["lost_to"]}
    print(f"{len(compared)} compared with the heuristics; the best known policy lost in {len(losses)}: {losses}")
    return len(losses)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("--fleets", type=int, default=100)
    parser.add_argument("--widths-only", action="store_true")
    arguments = parser.parse_args()
    os.environ["CBM_CACHE"] = "0"  # the cache could not tell a shortened solve from a usual one
    if arguments.widths_only:
        bracket._MACHINE_STEPS //= 10

    arguments.results.touch()
    results = [json.loads(line) for line in arguments.results.read_text().splitlines()]
    done = {result["seed"] for result in results}
    for seed in sorted(set(range(arguments.fleets)) - done):
        model = random_fleet(seed)
        result = bracket_of(exact.solve(model)) if arguments.widths_only else compare(model)
        results.append({"seed": seed, **result, "model": dataclasses.asdict(model)})
        with arguments.results.open("a") as file:
            print(json.dumps(results[-1]), file=file)
    sys.exit(1 if summarise(results) else 0)


if __name__ == "__main__":
    main()
