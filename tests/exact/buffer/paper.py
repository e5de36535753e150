"""The cases of the paper's table, with the lost demand of three policies in each."""

from typing import NamedTuple

from cbm_envs import BufferPM, weibull_hazard


class Case(NamedTuple):
    model: BufferPM
    optimum: float
    no_maintenance: float
    triple: tuple[int, int, int]
    triple_value: float


def _model(max_age, max_backlog, capacity, demand, preventive, corrective, shape, horizon):
    return BufferPM(
        capacity=capacity,
        max_backlog=max_backlog,
        demand_rate=demand,
        production_rate=demand + 1,
        hazard=weibull_hazard(shape, max_age, horizon),
        preventive_repair=preventive,
        corrective_repair=corrective,
    )


CASES = [
    Case(_model(22, 3, 10, 4, 1.0, 0.4, 2.5, 2.5), 0.0961648, 0.2616016, (2, 6, -3), 0.0966012),
    Case(_model(22, 3, 20, 4, 1.0, 0.4, 2.5, 2.5), 0.0700222, 0.1844648, (2, 6, -3), 0.0702541),
    Case(_model(14, 2, 4, 1, 0.5, 0.2, 2, 3.5), 0.1265459, 0.1910993, (1, 3, 2), 0.1265459),
    Case(_model(14, 2, 8, 2, 1.0, 0.33, 2, 3.5), 0.1921913, 0.2824510, (1, 3, -2), 0.1921913),
    Case(_model(22, 0, 3, 1, 0.8, 0.6, 2.5, 2.5), 0.0037746, 0.0104199, (3, 16, 2), 0.0037746),
]
