"""The code in the README and the manual runs, and their figures are the project's."""

import csv
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import baselines
import exact
from baselines import settings
from baselines.leaderboard import records
from cbm_envs import ids
from cbm_envs.core import parameters
from scripts import example_readings, publish
from scripts.environment import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODEL_PAGES = {"CBMP": "cbmp", "BufferPM": "buffer", "Inspection": "inspection", "CBOM": "cbom"}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def short_training(monkeypatch):
    tuned = settings.tuned
    monkeypatch.setattr(settings, "tuned", lambda *arguments: replace(tuned(*arguments), steps=8192, envs=256))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
@pytest.mark.usefixtures("short_training")
def test_the_code_runs(page, cbm):
    """A block that opens with a file's name is that file, and a `text` block quotes the output or a file."""
    shutil.copytree(ROOT / "docs/examples", "docs/examples")
    names, printed = {}, ""
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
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


@pytest.mark.parametrize("name", ids.TASKS)
def test_a_models_page_has_its_parameters_and_optimum(name):
    kind = ids.model_type(name)
    text = (ROOT / "docs" / f"{MODEL_PAGES[kind.__name__]}.md").read_text("utf-8")
    assert [keyword for keyword in parameters.names(kind) if keyword not in text] == []
    printed = re.search(rf"^\| `{name}` \|.*?\| (\d+\.(\d+)) \|", text, re.MULTILINE)
    assert exact.solve(name).value == pytest.approx(float(printed[1]), abs=10.0 ** -len(printed[2]))


def test_the_example_readings_are_the_generated_ones():
    assert example_readings.PATH.read_text("utf-8") == example_readings.text()


def test_the_published_tables_come_from_the_records_of_the_shipped_settings():
    assert list(csv.reader(publish.TABLE.read_text("utf-8").splitlines())) == list(
        csv.reader(publish.published_csv().splitlines())
    )
    for path, text in publish.pages().items():
        assert path.read_text("utf-8") == text


@pytest.mark.parametrize("name", ids.TASKS)
def test_the_published_agents_earn_their_records(name):
    agents = list((publish.RESULTS / name).glob("*-0-*.npz"))
    assert len(agents) >= 2
    for path in agents:
        # Another processor's rounding may turn a near tie between two actions.
        assert exact.evaluate(name, baselines.load(path)).value == pytest.approx(
            records.load(path.with_suffix(".json")).value, rel=1e-4
        )
