"""Sets up, then runs the tests. Further arguments go to pytest."""

import sys

from scripts.environment import run, set_up

if __name__ == "__main__":
    set_up("test")
    run("pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:])
