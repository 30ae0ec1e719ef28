"""The examples in the README and the manual run, page by page, and their links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

import rie_fast as rie

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?<!<!-- not run -->)\n```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "studies", tmp_path / "studies")
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), scope)
    assert scope["rie"] is rie


def test_toml_examples_are_valid_studies(tmp_path):
    shutil.copytree(ROOT / "studies", tmp_path, dirs_exist_ok=True)
    studies = [block for page in PAGES for block in blocks(page, "toml") if re.search("^landscape", block, re.M)]
    assert studies
    for text in studies:
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        assert rie.Study.from_file(tmp_path / "example.toml").size >= 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
