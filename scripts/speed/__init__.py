"""The speed benchmark: `python -m scripts.speed`."""

import os

os.environ["CBM_CACHE"] = "0"  # every timed solve is a real one, in this process and in those that it starts
