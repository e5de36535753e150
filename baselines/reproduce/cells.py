"""One published figure beside ours."""

import enum
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

AGREES = "agrees"
KNOWN = "known difference"
DIFFERS = "differs"


class Known(NamedTuple):
    """A difference counts as known only while we still get the value that was examined."""

    examined: float
    reason: str


class Claim(enum.Enum):
    """What it takes for our figure to agree with the published one."""

    EQUAL = "equal"
    AT_LEAST = "at least"  # the published figure is a lower bound
    AT_MOST = "at most"  # it is the cost of a policy, which may not be the best


class Cell(NamedTuple):
    """One figure of a paper, beside ours."""

    row: str
    column: str
    published: str  # as printed, so that its rounding shows
    ours: float
    tolerance: float = 0.0  # allowed where that is more than the rounding
    known: Known | None = None
    claim: Claim = Claim.EQUAL
    gap_bounds: tuple[float, float] | None = None  # how far the published policy is from the optimum, as shares

    @property
    def status(self) -> str:
        """Whether the two agree, differ for a known reason, or differ."""
        last_digit = 10.0 ** int(Decimal(self.published).as_tuple().exponent)
        allowed = max(last_digit / 2, self.tolerance)
        excess = self.ours - float(self.published)
        misses = {Claim.EQUAL: abs(excess), Claim.AT_LEAST: -excess, Claim.AT_MOST: excess}
        if misses[self.claim] <= allowed * (1 + 1e-9):
            return AGREES
        if self.known and math.isclose(self.ours, self.known.examined, rel_tol=1e-4):
            return KNOWN
        return DIFFERS

    def as_data(self) -> dict[str, Any]:
        """Return the cell for `--json`."""
        return {
            "row": self.row,
            "column": self.column,
            "published": float(self.published),
            "ours": self.ours,
            "status": self.status,
            "reason": self.known.reason if self.known and self.status == KNOWN else None,
            "claim": self.claim.value,
            "gap_bounds": self.gap_bounds,
        }


Tables = dict[str, Callable[[], Iterator[Cell]]]  # by title
