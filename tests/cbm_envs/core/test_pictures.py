"""The manual's picture for a user's own model, used as a user would."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]

USE = """
import gymnasium as gym
import exact

env = gym.make("AgeReplacement-v0", render_mode="ansi")
env.reset(seed=0)
env.step(0)
assert env.render().endswith("Step 1: keep -> age 1\\n"), env.render()

env = gym.make("AgeReplacement-v0", render_mode="rgb_array")
env.reset(seed=0)
assert env.render().shape == (480, 800, 3)

model = env.unwrapped.model
solution = exact.solve(model)
drawn = picture.policy_map(model, lambda seen: model.mechanics.decode(solution.policy(seen), len(seen)))
assert drawn.values[0].argmax() == costs_by_limit(model).argmin()

from cbm_envs.drawing import figures, policy
figures.save(policy.side_by_side({"optimum": drawn}, None, True), "map.png", overwrite=False)
"""


def test_the_manuals_picture_renders_and_draws_the_example(tmp_path):
    page = (ROOT / "docs" / "adding-a-model.md").read_text()
    (picture,) = [block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "custom.Picture(" in block]
    example = (ROOT / "examples" / "age_replacement.py").read_text().replace("picture=None", "picture=picture")
    # In a process of its own, because registering an id cannot be undone.
    (tmp_path / "program.py").write_text(picture + example + USE)
    done = subprocess.run([sys.executable, "program.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "map.png").stat().st_size > 2000
