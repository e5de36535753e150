"""Exact results for CBOM."""

from exact.cbom.evaluation import measure as _measure  # noqa: F401
from exact.cbom.export import export as _export  # noqa: F401
from exact.cbom.optimum import solve as _solve  # noqa: F401
from exact.cbom.strategies import compare as _compare  # noqa: F401

__all__: list[str] = []
