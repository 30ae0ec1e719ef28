"""The examples in the README and the manual run, page by page, and their links lead somewhere.

What an example prints must stand in a comment, on the line where its `print` ends or on those just below. A number
that is cut short ends in "...".
"""

import io
import re
import shutil
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import rie_fast as rie

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(page, language):
    return re.findall(rf"(?<!<!-- not run -->)\n```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def agree(printed, stated):
    digits = stated.removesuffix("...")
    if not (re.fullmatch(NUMBER, printed) and re.fullmatch(NUMBER, digits)):
        return printed == stated
    last_place = 10.0 ** Decimal(digits).as_tuple().exponent
    return float(printed) == pytest.approx(float(digits), rel=1e-12, abs=0 if digits == stated else last_place)


def states(comment, output):
    """Whether the words and numbers of the output stand in the comment, in a row."""
    printed, stated = (re.findall(rf"{NUMBER}(?:\.\.\.)?|\w+", text.replace("−", "-")) for text in (output, comment))
    return any(all(map(agree, printed, stated[i:])) for i in range(len(stated) - len(printed) + 1))


def run(block, scope):
    """Run an example, and check what each `print` gives against its comment."""
    outputs = {}

    def capture(*values, **options):
        caller = sys._getframe(1)
        last_line = list(caller.f_code.co_positions())[caller.f_lasti // 2][1]
        print(*values, **options, file=outputs.setdefault(last_line, io.StringIO()))

    scope["print"] = capture
    exec(compile(block, "<example>", "exec"), scope)
    for line, output in outputs.items():
        code, comment = re.match(r"(.*?)(?:  #|$)(.*(?:\n *#.*)*)", block.split("\n", line - 1)[-1], re.M).groups()
        assert states(comment, output.getvalue()), f"{code} prints {output.getvalue()!r}, but says {comment!r}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_print_what_they_say(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "studies", tmp_path / "studies")
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in blocks(page, "python"):
        run(block, scope)
    assert scope["rie"] is rie


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("print(0.1 + 0.2)  # 0.3", "print(0.31)  # 0.3"),
        ("print(2 / 3)  # the share, 0.666...", "print(2 / 3)  # the share, 0.665..."),
        ("print([-1, 2e-9])  # [−1, 2e-9]", "print([-1, 2e-9])  # [1, 2e-9]"),
        ("print(\n    True\n)  # True", "print(True)  # False"),
        ("for n in (1, 2):\n    print(n)\n# 1\n# 2", "print(1)"),
    ],
)
def test_a_wrong_or_missing_value_is_noticed(right, wrong):
    run(right, {})
    with pytest.raises(AssertionError, match="but says"):
        run(wrong, {})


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
