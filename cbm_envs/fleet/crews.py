"""Gives each fleet's crews to its units with the highest priorities.

The arrays have an entry for each unit, fleet after fleet. A priority is a whole number, and no two units of a fleet
have the same. The result is 1 for each unit that is among the first `crews` of its fleet, and 0 for the others.
"""

import numpy as np

from cbm_envs.engine.compiled import Array, inline

_FEW_UNITS = 10  # among so many, comparing all pairs is faster than a search, whose branches are often mispredicted


@inline
def _by_ranks(crews: int, units: int, unit_numbers: Array, priorities: Array, is_served: Array) -> None:
    """Count the units that come before each. Every loop runs over all fleets, on several units per instruction."""
    ranks = is_served
    for k in range(len(ranks)):
        ranks[k] = 0.0
    for distance in range(1, units):
        later_priorities = priorities[distance:]
        later_ranks = ranks[distance:]
        for k in range(len(later_ranks)):
            in_one_fleet = unit_numbers[k] < units - distance
            ranks[k] += in_one_fleet & (later_priorities[k] > priorities[k])
        for k in range(len(later_ranks)):
            in_one_fleet = unit_numbers[k] < units - distance
            later_ranks[k] += in_one_fleet & (later_priorities[k] < priorities[k])
    for k in range(len(ranks)):
        is_served[k] = ranks[k] < crews


@inline
def _count_above(priorities: Array, cutoff: float) -> int:
    count = 0
    for i in range(len(priorities)):
        count += priorities[i] > cutoff
    return count


@inline
def _cutoff(crews: int, priorities: Array, highest: float) -> float:
    """Find, by bisection, a number above which lie `crews` of one fleet's priorities, or else all but the zeros."""
    low = 0.0
    high = highest
    if _count_above(priorities, low) <= crews:
        return low
    while high - low > 1:
        middle = np.floor((low + high) / 2)
        count = _count_above(priorities, middle)
        if count == crews:
            return float(middle)
        if count > crews:
            low = middle
        else:
            high = middle
    return high


@inline
def give_out(crews: int, units: int, unit_numbers: Array, priorities: Array, highest: float, is_served: Array) -> None:
    """Write which units are served. Those with the priority 0 want no crew, and their entries mean nothing."""
    if units <= _FEW_UNITS:
        _by_ranks(crews, units, unit_numbers, priorities, is_served)
        return
    for first in range(0, len(priorities), units):
        fleet_priorities = priorities[first : first + units]
        fleet_is_served = is_served[first : first + units]
        cutoff = _cutoff(crews, fleet_priorities, highest)
        for i in range(units):
            fleet_is_served[i] = fleet_priorities[i] > cutoff
