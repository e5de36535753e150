"""The names of rows. Two settings of one agent are two rows, and each name says which it is."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from baselines.leaderboard import tracks
from baselines.leaderboard.records import Record, are_close, name_with


def _chosen_name(record: Record) -> str:
    return name_with(record.agent, record.run.changes)


def _settings_that_differ(namesakes: Sequence[Record]) -> set[str]:
    """Name the settings that differ between rows of one id. Those of different ids are often tuned apart."""
    names = set()
    for first, second in itertools.combinations(namesakes, 2):
        if not first.run.has_task_of(second.run):
            continue
        for name in first.run.settings.keys() | second.run.settings.keys():
            if not are_close(first.run.settings.get(name), second.run.settings.get(name)):
                names.add(name)
    return names


def row_names(firsts: Sequence[Record]) -> list[str]:
    """Name the rows of one track, given the first record of each. A row keeps its name across the ids."""
    namesakes = defaultdict[tuple[str, bool], list[Record]](list)
    for record in firsts:
        namesakes[_chosen_name(record), record.published].append(record)
    differing = {key: _settings_that_differ(records) for key, records in namesakes.items()}

    names = []
    for record in firsts:
        run = record.run
        telling = {name: run.settings.get(name) for name in differing[_chosen_name(record), record.published]}
        name = name_with(run.agent, run.changes | telling)
        if record.published and run.is_trained and (_chosen_name(record), False) in namesakes:
            name += " (published)"
        if not run.rules.is_open and record.seed not in tracks.SEEDS:
            name += " (other seeds)"
        names.append(name)
    return names
