"""Timing a piece of work against its peer."""

import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

Work = Callable[[], object]
HEADER = ("Work", "Peer", "Ours", "Peer's", "Ratio", "Our peak memory")


class Result(NamedTuple):
    work: str
    peer: str
    ours: str
    theirs: str
    ratio: str
    memory: str = ""


def once(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(ours: Work, theirs: Work, rounds: int) -> tuple[float, float]:
    """The shortest time of each, warm. Taking turns gives both the same machine."""
    ours()
    our_times = []
    their_times = []
    for _ in range(rounds):
        their_times.append(once(theirs))
        our_times.append(once(ours))
    return min(our_times), min(their_times)


def shortest(work: Work, rounds: int) -> float:
    return min(once(work) for _ in range(rounds))


def peak_bytes(work: Work) -> int:
    """Of what the work allocates, in NumPy and numba too."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.1f}x"


def _memory(work: Work | None) -> str:
    return f"{peak_bytes(work) / 1e6:.3g} MB" if work else ""


def faster(work: str, peer: str, seconds: tuple[float, float], measured: Work | None = None) -> Result:
    """A row for work that takes less time than its peer. `measured` is run once more for its memory."""
    ours, theirs = seconds
    return Result(work, peer, duration(ours), duration(theirs), f"{times(theirs / ours)} as fast", _memory(measured))


def slower(work: str, peer: str, seconds: tuple[float, float], measured: Work | None = None) -> Result:
    """A row for larger work than its peer."""
    ours, theirs = seconds
    return Result(work, peer, duration(ours), duration(theirs), f"{times(ours / theirs)} the time", _memory(measured))
