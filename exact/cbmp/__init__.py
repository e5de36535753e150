"""Exact results for CBMP."""

from exact.cbmp.evaluation import measure as _measure  # noqa: F401
from exact.cbmp.export import export as _export  # noqa: F401
from exact.cbmp.optimum import solve as _solve  # noqa: F401
from exact.cbmp.strategies import compare as _compare  # noqa: F401

__all__: list[str] = []
