"""Who plays, and how well: heuristics, training, scoring, data sets, and advice from readings."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.advice.fitting.machine import Fit, fit
    from baselines.advice.histories import advise
    from baselines.advice.units import Advice
    from baselines.agents.agent import Agent, load
    from baselines.agents.shipped import pretrained
    from baselines.evaluation.datasets import collect
    from baselines.evaluation.scoring import Score, score
    from baselines.evaluation.simulation import simulate
    from baselines.heuristics import heuristic, heuristic_names
    from baselines.learning.sb3.adapter import VecEnvAdapter as VecEnvAdapter
    from baselines.learning.sb3.callback import GapCallback as GapCallback
    from baselines.learning.training import train
    from exact.simulation.estimates import Estimate

# GapCallback and VecEnvAdapter are public too, but a star import must work without torch.
__all__ = [
    "Advice",
    "Agent",
    "Estimate",
    "Fit",
    "Score",
    "advise",
    "collect",
    "fit",
    "heuristic",
    "heuristic_names",
    "load",
    "pretrained",
    "score",
    "simulate",
    "train",
]

# Loaded on first use, so that torch stays optional and the command can catch Ctrl-C from its first moment.
_HOMES = {
    "advice.histories": ("advise",),
    "advice.units": ("Advice",),
    "evaluation.datasets": ("collect",),
    "agents.agent": ("Agent", "load"),
    "advice.fitting.machine": ("Fit", "fit"),
    "heuristics": ("heuristic", "heuristic_names"),
    "learning.sb3.adapter": ("VecEnvAdapter",),
    "learning.sb3.callback": ("GapCallback",),
    "agents.shipped": ("pretrained",),
    "evaluation.scoring": ("Score", "score"),
    "evaluation.simulation": ("Estimate", "simulate"),
    "learning.training": ("train",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
