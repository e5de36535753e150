import csv
from dataclasses import replace

import pytest

from baselines.leaderboard import curves, exports, latex_tables, report
from baselines.leaderboard.comparisons import comparisons, pairs
from baselines.leaderboard.standings import standings
from baselines.tables import Table
from tests.baselines.leaderboard.made_up import records_with


def test_only_whole_rows_within_the_budget_are_ranked():
    over_budget = records_with([0.0] * 10, "lab:greedy")
    over_budget[3] = replace(over_budget[3], steps=100_001)
    records = [
        *records_with([0.2] * 10, "lab:slow"),
        *records_with([0.1] * 10, "lab:fast"),
        *records_with([0.0] * 10, "lab:fast", first_seed=10),
        *records_with([0.01] * 9, "lab:short"),
        *over_budget,
    ]
    table = standings(records)
    shown = report.table_of(table[0])
    assert {cells[0]: cells[shown.header.index("Rank")] for cells in shown.rows} == {
        "lab:fast": "1",
        "lab:slow": "2",
        "lab:fast (other seeds)": "none: other seeds",
        "lab:greedy": "none: over budget",
        "lab:short": "none: 9 of 10 seeds",
    }
    assert [row.name for row in table[0].rows[:2]] == ["lab:fast", "lab:slow"]
    assert [contender.name for contender in comparisons(table)[0].contenders] == ["lab:fast", "lab:slow"]
    assert [(pair.winner.name, pair.loser.name, pair.chance) for pair in pairs(table)] == [("lab:fast", "lab:slow", 1)]
    assert "1.00% (not ranked: 9 of 10 seeds)" in report.summary_table(table).rows[0]


def test_nothing_is_compared_across_budgets_or_tracks():
    table = standings(
        [
            *records_with([0.3], "lab:a", track="open", steps=1000),
            *records_with([0.2], "lab:b", track="open", steps=1000),
            *records_with([0.0], "lab:c", track="open", steps=9000),
            *records_with([0.1] * 10, "lab:d", track="1m", steps=1_000_000),
            *records_with([0.1] * 10, "lab:e", track="100k"),
        ]
    )
    names = [[contender.name for contender in comparison.contenders] for comparison in comparisons(table)]
    assert names == [["lab:d"], ["lab:e"], ["lab:b", "lab:a"]]
    open_table = table[-1]
    assert [(row.name, open_table.rank_of(row)) for row in open_table.rows] == [
        ("lab:c", 1),
        ("lab:b", 1),
        ("lab:a", 2),
    ]
    for shown in report.all_tables(table):
        assert "Steps" in (*shown.header, *(cells[0] for cells in shown.rows)), shown.title


def test_agents_are_compared_on_common_ids_only():
    gaps = {
        "lab:a": {"CBM-v0": 0.02, "CBMP-v0": 0.9},
        "lab:b": {"CBM-v0": 0.04},
        "lab:c": {"CBM-v0": 0, "CBMP-v0": 0.1},
    }
    records = []
    for agent, by_env in gaps.items():
        for env, gap in by_env.items():
            records += records_with([gap], agent, env, "open")
    both, shared = comparisons(standings(records))
    assert shared.envs == ["CBM-v0"]
    assert [contender.name for contender in shared.contenders] == ["lab:c", "lab:a", "lab:b"]
    figures = [(contender.name, contender.mean_gap, contender.share_within(0.05)) for contender in both.contenders]
    assert figures == [("lab:c", 0.05, 0.5), ("lab:a", 0.46, 0.5)]


def test_released_records_that_differ_by_a_setting_are_named_by_it():
    records = [
        *records_with([0.1], "ppo", track="open", gamma=0.9, envs=8),
        *records_with([0.2], "ppo", track="open", gamma=0.99, envs=8),
    ]
    assert [row.name for row in standings(records)[0].rows] == ["ppo (gamma=0.9)", "ppo (gamma=0.99)"]


def test_a_repeated_run_of_ours_is_kept_apart_from_the_published_one():
    published = [replace(record, published=True) for record in records_with([0.1] * 10, "ppo")]
    rows = standings([*published, *records_with([0.2], "ppo")])[0].rows
    assert [(row.name, len(row.seeds)) for row in rows] == [("ppo (published)", 10), ("ppo", 1)]


def test_seeds_may_hand_in_at_different_steps():
    first, second = records_with([0.02, 0.04])
    first = replace(first, curve=[[0, 9.0], [10, 0.5], [100, 0.08], [1000, 0.02]])
    second = replace(second, curve=[[50, 0.3], [1000, 0.04]])
    table = standings([first, second])
    (row,) = table[0].rows
    steps, percents = curves.typical_curve(row)
    assert steps.tolist() == [50, 100, 1000]
    assert percents.tolist() == pytest.approx([40, 19, 3])
    assert [row.steps_to(gap) for gap in (0.1, 0.05, 0.01)] == [100, 1000, None]


def test_names_stay_text():
    (record,) = records_with([0.1], track="open")
    fixed_policy = replace(record.run, agent="=<script>$x^$|_%", settings={})
    table = standings([replace(record, run=fixed_policy, curve=[[10, 0.1]])])
    assert "<script>" not in exports.html(table)
    assert "'=<script>" in exports.csv(table)
    assert r"=\<script\>$x^$\|\_%" in exports.markdown(table)
    assert r"=\textless{}script\textgreater{}\$x\textasciicircum{}\$\textbar{}\_\%" in exports.latex(table)


def test_other_parameters_have_a_table_of_their_own():
    (record,) = records_with([0.1], track="open")
    dearer = replace(record.run, parameters=record.run.parameters | {"corrective_cost": 250.0})
    table = standings([replace(record, run=dearer, gap=0.2), record])
    shown = [(standing.task, row.name, row.gap) for standing in table for row in standing.rows]
    assert shown == [("CBMP-v0", "lab:a", 0.1), ("CBMP-v0, corrective_cost=250.0", "lab:a", 0.2)]


def test_latex_holds_only_characters_that_it_can_print():
    table = Table("1m: Me/Age-v0", ["Agent", "Gap"], [["γλΛ é 学", "1%"]])
    written = latex_tables.latex_table(table)
    assert r"$\gamma$$\lambda$$\Lambda$ é (U+5B66) & 1\% \\" in written
    assert r"\label{tab:1m-me-age-v0}" in written


def test_the_csv_tells_a_run_that_counts_from_a_row_that_is_ranked():
    for seeds, row_ranked in ((9, "False"), (10, "True")):
        lines = list(csv.DictReader(exports.csv(standings(records_with([0.1] * seeds))).splitlines()))
        assert {(line["ranked"], line["row_ranked"]) for line in lines} == {("True", row_ranked)}


def test_a_wide_latex_table_goes_on_below_and_loses_no_cell():
    agents = [f"agent-number-{number:02}" for number in range(12)]
    written = latex_tables.latex_table(Table("wide", ["Id", *agents], [["CBMP-v0", *["1%"] * 12]]))
    assert written.count(r"\begin{tabular}") == written.count("CBMP-v0") == 2
    assert [written.count(agent) for agent in agents] == [1] * 12
