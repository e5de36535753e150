"""Driessen, Peng and van Houtum (2016): Table 5. M·T, a product of two other columns, is left out."""

from collections.abc import Iterator
from dataclasses import replace

from baselines.reproduce.cells import Cell, Known, Tables
from cbm_envs import Inspection
from exact.inspection import approximate, best_periodic

_TOLERANCE = 1e-3
_MEASURES = {"M": "count", "T": "interval", "L": "cycle_length", "g": "cost_rate", "R": "failure_rate"}
_TRUE = _MEASURES | {"false pos.": "false_positive_fraction", "false neg.": "false_negative_fraction"}
_APPROXIMATE = _MEASURES | {"g change, %": "cost_change", "R change, %": "failure_rate_change"}
_CHANGES = ("cost_change", "failure_rate_change")
# The change from the base instance: the columns of the true model, and those of the approximate model.
TABLE_5 = {
    ("max_failure_rate", 1e-4): ("3 132.93 335.64 3.63 1.00e-4 .16 .21", "2 168.29 290.95 3.88 1.06e-4 6.97 5.56"),
    ("max_failure_rate", 1e-6): ("9 16.60 109.60 14.73 1.00e-6 .09 .43", "1 51.32 51.32 19.49 1.00e-6 32.29 -0.01"),
    ("max_failure_rate", 1e-8): ("11 3.60 29.95 59.39 1.00e-8 .06 .72", "1 12.06 12.06 82.95 1.00e-8 39.67 0.00"),
    ("inspection_cost", 50): ("15 14.33 121.72 11.63 1.00e-6 .10 .44", "4 17.68 59.69 19.00 1.25e-6 63.43 25.17"),
    ("inspection_cost", 200): ("3 26.13 73.07 18.98 1.00e-6 .07 .45", "1 51.32 51.32 19.49 1.00e-6 2.64 0.00"),
    ("false_positive_growth", 0.25): (
        "10 15.86 118.82 14.30 1.00e-6 .07 .44",
        "2 29.42 56.54 19.46 1.12e-6 36.08 12.27",
    ),
    ("false_positive_growth", 0.75): ("8 17.42 101.87 15.12 1.00e-6 .10 .43", "1 51.32 51.32 19.49 1.00e-6 28.86 0.00"),
    ("detection_slope", 1): ("9 17.92 117.13 13.74 1.00e-6 .09 .16", "8 16.48 89.03 16.87 1.07e-6 22.77 6.67"),
    ("detection_slope", 3): ("8 15.84 97.77 16.00 1.00e-6 .08 .63", "1 51.32 51.32 19.49 1.00e-6 21.80 0.00"),
    ("delay_cv", 0.25): ("10 31.22 194.52 8.22 1.00e-6 .12 .31", "2 50.84 94.07 11.70 1.23e-6 42.33 22.60"),
    ("delay_cv", 0.75): ("6 10.70 54.82 26.31 1.00e-6 .07 .54", "1 32.29 32.29 30.97 1.00e-6 17.74 0.00"),
}
_REASON = (
    "we score the approximate (M, T) in the true model. The paper's L and g come out if the mean error fractions stay "
    "in as the base probabilities, with the age-dependent parts on top; its R does not come out either way"
)
# Our figures, wherever the approximate policy inspects at all.
_EXAMINED_COLUMNS = ("L", "g", "R", "g change, %", "R change, %")
_EXAMINED = {
    ("max_failure_rate", 1e-4): (308.298, 3.66643, 1.00187e-4, 0.965376, 0.186843),
    ("inspection_cost", 50): (63.9876, 17.8277, 4.47009e-7, 53.2978, -55.2991),
    ("false_positive_growth", 0.25): (57.1122, 19.2611, 7.43678e-7, 34.7013, -25.6322),
    ("detection_slope", 1): (101.251, 15.4267, 6.8366e-7, 12.2569, -31.634),
    ("delay_cv", 0.25): (97.6451, 11.2659, 5.89277e-7, 37.0926, -41.0723),
}


def instance(name: str, value: float) -> Inspection:
    """Return the paper's base case with one parameter changed."""
    return replace(Inspection(max_failure_rate=1e-6), **{name: value})  # type: ignore[arg-type]


def _true_model() -> Iterator[Cell]:
    for (name, value), (printed, _) in TABLE_5.items():
        ours = best_periodic(instance(name, value)).metrics
        for (column, measure), published in zip(_TRUE.items(), printed.split(), strict=True):
            yield Cell(f"{name}={value:g}", column, published, ours[measure], _TOLERANCE * float(published))


def _approximate_model() -> Iterator[Cell]:
    for (name, value), (_, printed) in TABLE_5.items():
        ours = approximate(instance(name, value)).metrics
        examined = dict(zip(_EXAMINED_COLUMNS, _EXAMINED.get((name, value), ()), strict=False))
        for (column, measure), published in zip(_APPROXIMATE.items(), printed.split(), strict=True):
            figure = ours[measure]
            size = float(published)
            if measure in _CHANGES:  # a change is a ratio, less 100%, and the tolerance applies to that ratio
                figure = round(100 * figure, 9) + 0.0  # adding 0 turns -0 into 0
                size += 100
            known = Known(examined[column], _REASON) if column in examined else None
            yield Cell(f"{name}={value:g}", column, published, figure, _TOLERANCE * size, known)


TABLES: Tables = {
    "Inspection, Table 5, true model, within 0.1%": _true_model,
    "Inspection, Table 5, approximate model, within 0.1%": _approximate_model,
}
