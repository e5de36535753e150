"""The table of commands."""

from typing import Any

import typer
from typer.core import TyperCommand

from baselines.cli import advise, collect, fit, leaderboard, listing, reproduce, score, solve, train
from cbm_envs.core import checks


class _Command(TyperCommand):
    """A command that refuses a missing argument. Beside click 8.3 or later, older typers hand it on as None."""

    def invoke(self, ctx: Any) -> Any:
        for parameter in self.params:
            if parameter.required and ctx.params.get(parameter.name) is None:
                raise checks.InputError(f"Missing {parameter.param_type_name} {parameter.opts[0]!r}.")
        return super().invoke(ctx)


app = typer.Typer(
    help="Condition-based maintenance: solve a model exactly, train an agent, and score it against the optimum.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command("list", cls=_Command)(listing.list_ids)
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
    app.command(cls=_Command)(command)
