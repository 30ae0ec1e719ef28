"""The disk cache, as separate processes meet it."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import event

import rie_fast as rie
from rie_fast.formulas import cache

SWEEP = """
import json, sys
import rie_fast as rie
from rie_fast.kernels.lowlevel.compiling import watching

compiled = []
with watching(compiled.append):
    scars = [rie.sweep(rie.Study(name), progress=False).scar.item() for name in sys.argv[1:]]
print(json.dumps({"compiled": compiled, "scars": scars}))
"""

# One kernel, which calls a helper in another file, and one formula.
SMALL = """
import json
import numpy as np
from rie_fast.formulas import batched
from rie_fast.formulas.parse import parse

print(json.dumps(batched.values(parse("exp(S)"), "S")({}, 1, np.zeros((1, 1))).item()))
"""


def python(script, *args, cwd=None, **env):
    command = [sys.executable, "-c", script, *args]
    done = subprocess.run(command, env=os.environ | env, cwd=cwd, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def test_a_second_process_compiles_nothing():
    landscapes = ["double_well", "0.5*k*q^2 + cosh(q) - 1"]
    scars = [rie.sweep(rie.Study(name), progress=False).scar.item() for name in landscapes]
    assert python(SWEEP, *landscapes) == {"compiled": [], "scars": scars}


def test_a_new_formula_compiles_no_driver():
    def use(landscape, protocol, response):
        study = rie.Study(landscape, protocol=protocol, response=response, parameters={"epsilon": [0, 0.1]})
        return rie.sweep(study, progress=False).q_res[1].item(), rie.simulate(study, epsilon=0.1).q[-1].item()

    use("q^4", "sin(t)", "S^3")
    with event.install_recorder("numba:compile") as compiled:
        swept, simulated = use("atan(q)^2 + q^6", "tanh(t)*t", "asinh(S)")
    assert compiled.buffer == []
    assert 0 < swept < 1
    assert abs(swept - simulated) < 1e-12


def test_an_edit_leaves_no_stale_code(tmp_path):
    copy = shutil.copytree(Path(rie.__file__).parent, tmp_path / "rie_fast", ignore=shutil.ignore_patterns("*.pyc"))
    env = {"PYTHONPATH": str(tmp_path), "RIE_CACHE_DIR": str(tmp_path / "cache")}
    assert python(SMALL, cwd=tmp_path, **env) == 1
    assert {path.suffix for path in (tmp_path / "cache").glob("*/*")} == {".kernel", ".o"}
    for file, old, new in (
        ("formulas/elementary.py", "return 2.0 * fma(s, p, s)", "return 14.0 * fma(s, p, s)"),
        ("kernels/calls.py", "target[i] = rows[", "target[i] = 3 * rows["),
    ):
        (copy / file).write_text((copy / file).read_text().replace(old, new))
    assert python(SMALL, cwd=tmp_path, **env) == 21


def test_the_folder_is_named_after_all_that_the_kernels_import():
    package = Path(rie.__file__).parent
    source = "".join(path.read_text(encoding="utf-8") for path in (package / "kernels").rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) rie_fast\.(?!kernels|notices)([\w.]+)", source, re.M))
    assert {f"{name.replace('.', '/')}.py" for name in imported} == set(cache._COMPILED_IN)


def doubled(x):
    return 2 * x


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Calls a small kernel as a new process would. Gives its result, and whether it had to compile."""

    def call(x=21):
        cache._folder.cache_clear()
        monkeypatch.setattr(cache, "_KERNELS", {})
        with event.install_recorder("numba:compile") as compiled:
            return cache.kernel(doubled)(x), bool(compiled.buffer)

    monkeypatch.setenv("RIE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_warned", False)
    yield call
    cache._folder.cache_clear()


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[: len(data) // 2], lambda data: data[:500] + bytes(100) + data[600:]],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(afresh, tmp_path, damage):
    assert afresh() == (42, True)
    cache._write("formula.o", bytes(range(256)) * 4)
    for file in tmp_path.glob("*/*"):
        file.write_bytes(damage(file.read_bytes()))
    assert cache._read("formula.o") is None
    assert [afresh(), afresh()] == [(42, True), (42, False)]


def test_code_under_another_name_is_never_run(afresh, tmp_path):
    assert [afresh(21), afresh(0.25)] == [(42, True), (0.5, True)]
    files = list(tmp_path.glob("*/*"))
    for file, content in zip(files, [file.read_bytes() for file in reversed(files)], strict=True):
        file.write_bytes(content)
    assert [afresh(21), afresh(0.25), afresh(21)] == [(42, True), (0.5, True), (42, False)]


def test_two_kinds_of_processor_share_no_file(afresh, tmp_path, monkeypatch):
    assert afresh() == (42, True)
    with monkeypatch.context() as other:
        other.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: ("another", "processor", ""))
        assert afresh() == (42, True)
    assert afresh() == (42, False)
    assert len(list(tmp_path.glob("*/*"))) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("folder", ["file/cache", "~nobody-has-this-name/cache"])
def test_it_runs_and_says_so_once_where_no_cache_can_be_written(afresh, tmp_path, monkeypatch, caplog, folder):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RIE_CACHE_DIR", folder)
    assert [afresh(), afresh()] == [(42, True), (42, True)]
    assert caplog.text.count("Set RIE_CACHE_DIR") == 1
    assert os.listdir() == ["file"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_it_runs_when_the_disk_fills_and_leaves_no_scraps(tmp_path):
    limited = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert python(limited + SMALL, RIE_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") == 1
    assert list(tmp_path.glob("*/*")) == []


def test_a_tilde_is_the_home_folder(afresh, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("RIE_CACHE_DIR", "~/kernels")
    afresh()
    assert len(list(tmp_path.glob("kernels/*/*.kernel"))) == 1
