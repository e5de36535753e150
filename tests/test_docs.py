"""The code in the README and the manual runs, and their figures are the project's."""

import doctest
import functools
import importlib
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import baselines
import exact
from baselines.leaderboard.records import are_close, plain_parameters
from baselines.learning import tuning
from cbm_envs import ids
from cbm_envs.cbmp.model import WearingUnit
from cbm_envs.core import parameters
from scripts import example_readings, publish
from scripts.environment import ROOT
from tests.examples import SCORED_QUICKLY, SOLVED_QUICKLY

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODEL_PAGES = {
    "CBMP": "cbmp",
    "BufferPM": "buffer",
    "Inspection": "inspection",
    "CBOM": "cbom",
    "Fleet": "fleet",
    "CBMPNoisy": "noisy",
    "Ageing": "ageing",
    "KOutOfN": "k-out-of-n",
}


all_published = functools.cache(publish.published)


def published(name):
    """Return the records of an id with its own parameters."""
    defaults = plain_parameters(ids.model_for(name))
    records = [record for record in all_published() if record.run.env == name]
    return [record for record in records if are_close(record.run.parameters, defaults)]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def short_training(monkeypatch):
    tuned = tuning.tuned

    def shortened(model, algorithm, changes=None, track=None):
        return tuned(model, algorithm, {**(changes or {}), "steps": 8192, "envs": 256}, track)

    monkeypatch.setattr(tuning, "tuned", shortened)


@pytest.mark.full_probes
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
@pytest.mark.usefixtures("short_training")
def test_the_code_runs(page, cbm, capsys, monkeypatch):
    """A block that opens with a file's name is that file, and a `text` block quotes the output or a file."""
    shutil.copytree(ROOT / "docs/examples", "docs/examples")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    names = {}
    printed = ""
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
            printed += capsys.readouterr().out
        elif language == "sh":
            for line in re.findall(r"^cbm (.*)", code.replace("\\\n", ""), re.MULTILINE):
                ran = cbm(*shlex.split(line, comments=True))
                assert ran.status == 0, f"{line}: {ran.err}"
                printed += ran.out
        elif language == "text":
            sources = [printed, *(path.read_text("utf-8") for path in [*Path().glob("*.toml"), example_readings.PATH])]
            assert any(" ".join(code.split()) in " ".join(source.split()) for source in sources), code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", ids.PUBLISHED)
def test_a_models_page_has_its_parameters_and_optimum(name):
    kind = ids.model_type(name)
    text = (ROOT / "docs" / f"{MODEL_PAGES[kind.__name__]}.md").read_text("utf-8")
    if issubclass(kind, WearingUnit):
        text += (ROOT / "docs/cbmp.md").read_text("utf-8")
    assert [keyword for keyword in parameters.names(kind) if keyword not in text] == []
    printed = re.search(rf"^\| `{name}` \|.*?\| (\d+\.(\d+)) \|", text, re.MULTILINE)
    if name in SOLVED_QUICKLY:
        optimum = exact.solve(name).value
    else:
        records = published(name)
        stock_records = [record for record in records if record.run.agent == "ppo-default"]
        (optimum,) = {round(record.optimum, 7) for record in stock_records or records}
    assert optimum == pytest.approx(float(printed[1]), abs=10.0 ** -len(printed[2]))


def test_the_example_readings_are_the_generated_ones():
    assert example_readings.PATH.read_text("utf-8") == example_readings.text()


@pytest.mark.parametrize("name", ids.PUBLISHED)
def test_the_published_agents_earn_their_records(name):
    firsts = [record for record in published(name) if record.run.settings and record.run.seed == 0]
    assert {record.run.agent for record in firsts} == set(tuning.published(ids.model_for(name)))
    for record in firsts:
        agent = baselines.pretrained(name, record.run.agent)
        assert (agent.seed, agent.steps) == (0, record.steps)
        if name in SCORED_QUICKLY or (name in SOLVED_QUICKLY and record is firsts[0]):
            # Another processor's rounding may turn a near tie between two actions.
            assert exact.evaluate(name, agent).value == pytest.approx(record.value, rel=1e-4)
        elif record.run.agent != "ppo-default":
            steps = 400_000 // agent.model.mechanics.machines
            low, high = baselines.simulate(agent.model, agent, steps=steps, confidence=0.9999).interval
            assert low < record.value < high


def test_the_examples_in_docstrings_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {"gym": gym, "exact": exact, "baselines": baselines}
    tried = 0
    for package in ("cbm_envs", "exact", "baselines"):
        for module in pkgutil.walk_packages([ROOT / package], f"{package}."):
            result = doctest.testmod(importlib.import_module(module.name), extraglobs=names)
            assert result.failed == 0, module.name
            tried += result.attempted
    assert tried > 40
