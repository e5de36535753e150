"""Numbers the distinct observations of a run, with a compiled hash table."""

import numpy as np

from cbm_envs.engine.compiled import Array, jit

_EMPTY = -1


class DistinctObservations:
    """A growing list of observations, in which none comes twice.

    Attributes:
        rows: Room for `capacity` observations, of which the first `count` are in use.
        count: The number of observations so far.
    """

    def __init__(self, capacity: int, size: int) -> None:
        self.rows = np.empty((capacity, size), np.float32)
        self.count = 0
        # A power of two, so that a mask wraps an index around, and at most half full, so that searches are short.
        slot_count = 1 << (2 * capacity).bit_length()
        self._slots = np.full(slot_count, _EMPTY, np.int32)

    def number(self, observations: Array, numbers: Array) -> None:
        """Add the new observations to the list, and write each observation's place in it to `numbers`."""
        bits = observations.view(np.uint32)
        self.count = _look_up_or_add(bits, self._slots, self.rows.view(np.uint32), self.count, numbers)


@jit
def _look_up_or_add(bits: Array, slots: Array, known: Array, count: int, numbers: Array) -> int:
    mask = len(slots) - 1
    for i in range(len(bits)):
        code = np.uint64(0)
        for word in bits[i]:
            code = (code ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> np.uint64(32)
        slot = np.int64(code & np.uint64(mask))
        while slots[slot] != _EMPTY:
            same = True
            for j in range(bits.shape[1]):
                same &= known[slots[slot], j] == bits[i, j]  # on a few entries, leaving early would cost more
            if same:
                break
            slot = (slot + 1) & mask
        if slots[slot] == _EMPTY:
            slots[slot] = count
            known[count] = bits[i]
            count += 1
        numbers[i] = slots[slot]
    return count
