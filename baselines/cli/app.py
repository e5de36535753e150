"""The table of commands."""

import typer

from baselines.cli import advise, collect, fit, leaderboard, listing, reproduce, score, solve, train

app = typer.Typer(
    help="Condition-based maintenance: solve a model exactly, train an agent, and score it against the optimum.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command("list")(listing.list_ids)
for command in (
    solve.solve,
    train.train,
    score.score,
    leaderboard.leaderboard,
    collect.collect,
    reproduce.reproduce,
    fit.fit,
    advise.advise,
):
    app.command()(command)
