import hashlib
import importlib
import sys

import pytest

from baselines.leaderboard import learners

FILES = {
    "lab_agent.py": "import numpy, lab_values\ndef learn(env):\n    from lab_parts.networks import WIDTH",
    "lab_values.py": "LIMIT = 5\ndef limit(): return LIMIT",
    "lab_parts/__init__.py": "",
    "lab_parts/networks.py": "from . import layers\nWIDTH = 3",
    "lab_parts/layers.py": "import lab_agent",
    "lab_plots.py": "def learn(env): pass",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "lab_parts").mkdir()
    for path, code in FILES.items():
        (tmp_path / path).write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


@pytest.mark.parametrize("edited", FILES)
def test_an_edit_makes_a_new_agent_if_the_agent_imports_that_file(project, edited):
    before = learners.from_name("lab_agent:learn").digest
    (project / edited).write_text(FILES[edited] + "\nEXTRA = 1")
    after = learners.from_name("lab_agent:learn").digest
    assert (after == before) == (edited == "lab_plots.py")


@pytest.mark.parametrize("code", ["lambda env: lab_values.LIMIT", "lambda env: limit()"])
def test_so_does_an_edit_to_a_file_that_a_notebook_imports(project, code):
    values = importlib.import_module("lab_values")
    learn = eval(code, {"__name__": "__main__", "lab_values": values, "limit": values.limit})
    before = learners.from_callable(learn).digest
    assert learners.from_callable(learn).digest == before
    (project / "lab_values.py").write_text("LIMIT = 20")
    assert learners.from_callable(learn).digest != before


def test_an_agent_of_one_file_keeps_the_digest_of_its_released_records(project):
    digest = hashlib.sha256(FILES["lab_plots.py"].encode()).hexdigest()[:16]
    assert learners.from_name("lab_plots:learn").digest == digest
