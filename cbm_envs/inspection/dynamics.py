"""One period of Inspection.

State: [age in periods, age at the last inspection, inspections, age at the defect, age at failure]. The last two are
hidden, and are drawn when a new unit first runs. Decision: [what, when as a share of the period].
"""

from typing import TYPE_CHECKING, NamedTuple

from cbm_envs import draws, simd
from cbm_envs.compiled import Array, inline

if TYPE_CHECKING:
    from cbm_envs.inspection.model import Inspection

INFO = (
    "inspection_cost",
    "preventive_cost",
    "corrective_cost",
    "penalty",
    "duration",
    "failure",
    "inspection",
    "renewal",
)
NOTHING, INSPECT, REPLACE = 0, 1, 2
EARLIEST = 1e-3  # share of a period; keeps every step's duration above zero


class Constants(NamedTuple):
    period: float
    max_periods: float
    defect_scale: float
    defect_power: float
    delay_scale: float
    delay_power: float
    inspection_cost: float
    preventive_cost: float
    corrective_cost: float
    failure_penalty: float
    false_positive_base: float
    false_positive_growth: float
    false_positive_age: float
    false_negative_base: float
    detection_slope: float
    detection_offset: float
    strips: Array


def constants(model: "Inspection") -> Constants:
    derived = {
        "max_periods": float(model.max_periods),
        "defect_scale": model._defect.scale,
        "defect_power": 1 / model._defect.shape,
        "delay_scale": model._delay.scale,
        "delay_power": 1 / model._delay.shape,
        "strips": draws.gamma_strips(1.0),
    }
    return Constants._make(derived[name] if name in derived else getattr(model, name) for name in Constants._fields)


@inline
def decode(c: Constants, action: Array, decision: Array) -> None:
    decision[0] = int(action[0] >= -1 / 3) + int(action[0] > 1 / 3)
    decision[1] = max((action[1] + 1) / 2, EARLIEST)


@inline
def draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    luck[0] = draws.log_gamma(1.0, c.strips, luck[0], stream)  # a Weibull time is a power of an exponential draw
    luck[1] = draws.log_gamma(1.0, c.strips, luck[1], stream)


@inline
def _chance_of_positive(c: Constants, age: float, defect: float, failure: float) -> float:
    false_alarm = c.false_positive_base + c.false_positive_growth * min(age / c.false_positive_age, 1.0)
    log_odds = c.detection_offset + c.detection_slope * simd.log((age - defect) / (failure - defect))
    detection = (1 - c.false_negative_base) / (1 + simd.exp(-log_odds))
    return detection if age > defect else false_alarm


@inline
def advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    periods, defect, failure = state[0], state[3], state[4]
    new_defect = c.defect_scale * simd.exp(c.defect_power * luck[0])
    new_failure = new_defect + c.delay_scale * simd.exp(c.delay_power * luck[1])
    defect = state[3] = new_defect if periods == 0 else defect
    failure = state[4] = new_failure if periods == 0 else failure
    what, when = decision[0], decision[1]
    start, moment = periods * c.period, (periods + when) * c.period

    reached = moment < failure
    inspected = (what == INSPECT) & reached & (periods + when < c.max_periods)
    positive = luck[2] < _chance_of_positive(c, moment, defect, failure)
    replaced = ((what == REPLACE) & reached) | (inspected & positive)
    failed = (not replaced) & (failure <= (periods + 1) * c.period)
    renewed = replaced | failed | (periods + 1 == c.max_periods)

    state[0] = (periods + 1) * (not renewed)
    state[1] = max(state[1], moment * inspected) * (not renewed)
    state[2] = (state[2] + inspected) * (not renewed)

    inspection_cost = inspected * c.inspection_cost
    preventive_cost = (renewed & (not failed)) * c.preventive_cost
    corrective_cost, penalty = failed * c.corrective_cost, failed * c.failure_penalty
    info[0], info[1], info[2], info[3] = inspection_cost, preventive_cost, corrective_cost, penalty
    info[4] = min(max(when, 1.0 - replaced) * c.period, failure - start)
    info[5], info[6], info[7] = failed, inspected, renewed
    return 0.0 - inspection_cost - preventive_cost - corrective_cost - penalty, False


@inline
def observe(c: Constants, state: Array, observation: Array) -> None:
    observation[0] = state[0] / c.max_periods
    observation[1] = max(state[0] * c.period - state[1], 0.0) / (c.period * c.max_periods)
    observation[2] = state[2] / c.max_periods
