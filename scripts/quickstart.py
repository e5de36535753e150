"""Sets up, then solves CBMP-v0, trains SB3's PPO and scores it. Further arguments go to `cbm train`."""

import sys

from scripts.environment import run, set_up

STEPS = 6_000_000  # fewer than the tuned budget, so that a first run, which also compiles, ends within two minutes

if __name__ == "__main__":
    set_up("agents", "plots")
    run("baselines", "train", "CBMP-v0", "ppo", "--steps", str(STEPS), *sys.argv[1:])
