"""How many cores this process may use."""

import os


def available() -> int:
    """Return their number."""
    if hasattr(os, "sched_getaffinity"):  # a cluster's scheduler may grant fewer cores than the machine has
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
