"""A search for the few numbers of a rule, where each try costs a simulation."""

from collections.abc import Callable, Iterator, Sequence

Point = tuple[float, ...]


def _neighbours(point: Point, step: float) -> Iterator[Point]:
    for axis in range(len(point)):
        for change in (step, -step):
            neighbour = list(point)
            neighbour[axis] += change
            yield tuple(neighbour)


def minimise(cost: Callable[..., float], start: Sequence[float], steps: Sequence[float], max_tries: int) -> Point:
    """Move along one coordinate at a time while the cost falls, with each size of step in turn.

    Args:
        cost: The function to minimise. It takes a point's coordinates as its arguments.
        start: The first point.
        steps: The sizes of step, the largest first.
        max_tries: The most calls of `cost`.

    Returns:
        The cheapest point that was tried; of equal ones, the first.
    """
    best = tuple(start)
    costs = {best: cost(*best)}
    for step in steps:
        while len(costs) < max_tries:
            untried = [point for point in _neighbours(best, step) if point not in costs]
            if not untried:
                break
            point = untried[0]
            costs[point] = cost(*point)
            if costs[point] < costs[best]:
                best = point
    return best
