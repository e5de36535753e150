"""Sets up, then runs the tests. Further arguments go to pytest."""

import os
import sys

from scripts.environment import run, set_up

if __name__ == "__main__":
    set_up("test")
    # The tests start about a hundred processes. Without stored bytecode, each would compile the project's sources anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    run("pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:])
