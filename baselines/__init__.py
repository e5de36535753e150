"""Who plays, and how well: heuristics, training, scoring, the benchmark, data sets, and advice from readings."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.advice.fitting.machine import fit
    from baselines.advice.fitting.result import Fit
    from baselines.advice.histories import advise
    from baselines.advice.long_run import Outlook, outlook
    from baselines.advice.replay import Backtest, backtest
    from baselines.advice.units import Advice
    from baselines.agents.agent import Agent, load
    from baselines.agents.shipped import pretrained
    from baselines.evaluation.datasets import collect
    from baselines.evaluation.scores import Score
    from baselines.evaluation.scoring import score
    from baselines.evaluation.simulation import simulate
    from baselines.heuristics import heuristic, heuristic_names
    from baselines.leaderboard.benchmarking import benchmark
    from baselines.leaderboard.boards import Board
    from baselines.learning.sb3.adapter import VecEnvAdapter as VecEnvAdapter
    from baselines.learning.sb3.callback import GapCallback as GapCallback
    from baselines.learning.training import train
    from exact.probing.adapter import PolicyAdapter
    from exact.simulation.estimates import Estimate

# GapCallback and VecEnvAdapter are public too, but a star import must work without torch.
__all__ = [
    "Advice",
    "Agent",
    "Backtest",
    "Board",
    "Estimate",
    "Fit",
    "Outlook",
    "PolicyAdapter",
    "Score",
    "advise",
    "backtest",
    "benchmark",
    "collect",
    "fit",
    "heuristic",
    "heuristic_names",
    "load",
    "outlook",
    "pretrained",
    "score",
    "simulate",
    "train",
]

# Loaded on first use, so that torch stays optional and the command can catch Ctrl-C from its first moment.
_MODULES = {
    "Advice": "baselines.advice.units",
    "Agent": "baselines.agents.agent",
    "Backtest": "baselines.advice.replay",
    "Board": "baselines.leaderboard.boards",
    "Estimate": "exact.simulation.estimates",
    "Fit": "baselines.advice.fitting.result",
    "GapCallback": "baselines.learning.sb3.callback",
    "Outlook": "baselines.advice.long_run",
    "PolicyAdapter": "exact.probing.adapter",
    "Score": "baselines.evaluation.scores",
    "VecEnvAdapter": "baselines.learning.sb3.adapter",
    "advise": "baselines.advice.histories",
    "backtest": "baselines.advice.replay",
    "benchmark": "baselines.leaderboard.benchmarking",
    "collect": "baselines.evaluation.datasets",
    "fit": "baselines.advice.fitting.machine",
    "heuristic": "baselines.heuristics",
    "heuristic_names": "baselines.heuristics",
    "load": "baselines.agents.agent",
    "outlook": "baselines.advice.long_run",
    "pretrained": "baselines.agents.shipped",
    "score": "baselines.evaluation.scoring",
    "simulate": "baselines.evaluation.simulation",
    "train": "baselines.learning.training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
