"""Chen, Chen, Zhou and Pan (2023): Table 3. The paper prints no mission weights; (1, 0) are used here."""

from collections.abc import Iterator

import exact
from baselines.reproduce.cells import Cell, Known, Tables
from cbm_envs import CBOM, Mission

_BETTER = "under the model as the paper states it, a feasible policy does better than the printed maximum"
# The budget, the length of the break, the printed figure, and any known difference.
_CASES = (
    (26, 1.0, "0.9927", Known(0.9948583, _BETTER)),
    (31, 1.2, "0.9949", None),
    (24, 0.9, "0.9847", Known(0.9948485, _BETTER)),
    (9, 0.4, "0.9782", None),
)
_LAST_DIGIT = 1e-4


def _table_3() -> Iterator[Cell]:
    for budget, length, published, known in _CASES:
        model = CBOM(budget=budget, break_length=length, missions=(Mission(30, 1), Mission(15, 0)))
        name = f"budget {budget}, break {length}"
        yield Cell(name, "completion rate", published, exact.solve(model).value, _LAST_DIGIT, known)


TABLES: Tables = {"CBOM, Table 3, within one in the last digit": _table_3}
