"""`cbm collect`."""

from pathlib import Path
from typing import Annotated

import gymnasium as gym
from typer import Argument, Option

from baselines.cli import options, output, score
from baselines.evaluation import datasets, recipes
from baselines.tables import percent

_POLICY_HELP = f"A recipe ({', '.join(recipes.RECIPES)}), or any policy that cbm score takes."


def collect(
    env: options.Env,
    policy: Annotated[str, Argument(help=_POLICY_HELP)],
    dataset_id: Annotated[str, Argument(help="Minari's name for it, such as cbmp/optimal-v0.")],
    steps: Annotated[int, Option(help="How many steps to record.")] = datasets.DEFAULT_STEPS,
    seed: Annotated[int, Option(help="Seeds the episodes and the policy.")] = 0,
    sets: options.Sets = None,
    config: options.Config = None,
    allow_pickle: score.AllowPickle = False,
    vec_normalize: Annotated[Path | None, Option(metavar="FILE", help="The SB3 zip's VecNormalize pickle.")] = None,
    as_json: options.Json = False,
) -> None:
    """Record a policy as a Minari data set, for offline learning."""
    env_id, model = options.chosen_model(env, sets, config)
    if recipes.is_recipe(policy):
        player = policy
    else:
        player = score.named_policy(env_id, model, policy, seed, allow_pickle, vec_normalize)
    dataset = datasets.collect(gym.make(env_id, model=model), player, dataset_id, steps, seed)

    metadata = dataset.storage.metadata
    facts = {name: metadata.get(name) for name in datasets.FACTS}
    if as_json:
        size = {"steps": int(dataset.total_steps), "episodes": int(dataset.total_episodes)}
        output.show_json({"dataset_id": dataset_id} | size | facts)
        return
    gap = percent(facts["policy_gap"]) or "unknown size"
    output.say(
        f"Wrote {dataset_id} to {dataset.storage.data_path}: {dataset.total_steps:,} steps in "
        f"{dataset.total_episodes:,} episodes, from a policy with a gap of {gap}."
    )
