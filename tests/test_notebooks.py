import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def execute(notebook, folder, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("file", sorted(ROOT.glob("studies/*.ipynb")), ids=lambda file: file.stem)
def test_a_notebook_runs_and_finds_what_it_should(file, tmp_path, monkeypatch):
    notebook = nbformat.read(file, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    outputs = execute(notebook, tmp_path, monkeypatch)
    assert [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    printed = "".join(output.get("text", "") for output in outputs)
    if file.stem == "fitting":
        assert "4 of 4 intervals hold the truth" in printed
    else:
        errors = re.findall(r"within (\S+) of the formula", printed)
        assert len(errors) == 2
        assert all(float(error) < 1e-12 for error in errors)


def test_the_progress_widget_fills_when_a_run_resumes(tmp_path, monkeypatch):
    code = (
        "from rie_fast.engine.progress import progress_bar\n"
        "with progress_bar(100, True) as advance:\n"
        "    advance(40, 60)\n"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    execute(notebook, tmp_path, monkeypatch)
    (widgets,) = notebook.metadata.widgets.values()
    (bar,) = (model["state"] for model in widgets["state"].values() if model["model_name"] == "FloatProgressModel")
    assert (bar["value"], bar["max"], bar["bar_style"]) == (40, 40, "success")
