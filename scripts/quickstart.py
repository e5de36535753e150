"""Sets up, then solves CBMP-v0, trains PPO and scores it. Further arguments go to `cbm train`."""

import sys

from scripts.environment import run, set_up

if __name__ == "__main__":
    set_up("agents", "plots")
    run("baselines", "train", "CBMP-v0", "ppo", *sys.argv[1:])
