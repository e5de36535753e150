"""Exact results for BufferPM, and the (n, N, k) policies of its paper."""

from exact.buffer.evaluation import measure as _measure  # noqa: F401
from exact.buffer.export import export as _export  # noqa: F401
from exact.buffer.optimum import solve as _solve  # noqa: F401
from exact.buffer.strategies import approximate_age_limit, best_triple, triple_policy
from exact.buffer.strategies import compare as _compare  # noqa: F401

__all__ = ["approximate_age_limit", "best_triple", "triple_policy"]
