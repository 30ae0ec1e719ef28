"""pyproject.toml declares what the package imports, and nothing else. `make oldest` tries the lower bounds."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
USED_THROUGH_XARRAY = {"zarr"}


def modules(requirements):
    return {re.match(r"[\w-]+", requirement)[0].replace("-", "_") for requirement in requirements}


def imported():
    names = set()
    for file in (ROOT / "rie_fast").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"rie_fast"}


def test_the_dependencies_are_what_the_package_imports():
    extras = PROJECT["optional-dependencies"]
    optional = modules(extras["cluster"] + extras["explore"] + extras["http"] + extras["s3"])
    assert (imported() - optional) | USED_THROUGH_XARRAY == modules(PROJECT["dependencies"])
