"""The largest grids that the CBMP solver takes on."""

from cbm_envs import CBMP
from cbm_envs.core.checks import TooLargeError

MAX_TABLE = 25_000_000  # numbers in one array
MAX_WORK = 10_000_000_000


def check_size(model: CBMP, rate_count: int, periods: int) -> None:
    """Refuse a grid that would take too much memory or time."""
    levels = model.mechanics.levels
    table = levels * max(rate_count, periods)
    work = levels * periods * max(rate_count, levels // 20)
    if table > MAX_TABLE or work > MAX_WORK:
        raise TooLargeError(
            f"a grid of {levels:,} levels by {rate_count:,} rates by {periods:,} periods is too large to solve: levels "
            f"times rates or periods may be {MAX_TABLE:,} at most, and levels * periods * max(rates, levels / 20) "
            f"{MAX_WORK:,}; raise level_step={model.level_step:g} or period={model.period:g}"
        )
