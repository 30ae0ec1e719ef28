"""The disk cache, as separate processes meet it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import rie_fast as rie

SWEEP = """
import json, sys
from numba.core import event
import rie_fast as rie

with event.install_recorder("numba:compile") as compiled:
    scars = [rie.sweep(rie.Study(name), progress=False).scar.item() for name in sys.argv[1:]]
print(json.dumps({"compiled": len(compiled.buffer), "scars": scars, "sympy": "sympy" in sys.modules}))
"""

EXP = """
import numpy as np
from rie_fast.compiler.modules import response_address, tabulator
from rie_fast.formulas.parse import parse

out, address = np.empty((1, 1)), response_address(parse("exp(S)"))
tabulator().tabulate(address, np.zeros((1, 1)), np.zeros(1, int), np.ones(1), np.empty((1, 0)), out)
print(out.item())
"""


def python(script, *args, cwd=None, **env):
    command = [sys.executable, "-c", script, *args]
    done = subprocess.run(command, env=os.environ | env, cwd=cwd, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def test_a_second_process_compiles_nothing():
    landscapes = ["double_well", "0.5*k*q^2 + cosh(q) - 1"]
    scars = [rie.sweep(rie.Study(name), progress=False).scar.item() for name in landscapes]
    assert python(SWEEP, *landscapes) == {"compiled": 0, "scars": scars, "sympy": False}


def test_editing_a_callee_leaves_no_stale_kernel(tmp_path):
    copy = shutil.copytree(Path(rie.__file__).parent, tmp_path / "rie_fast", ignore=shutil.ignore_patterns("*.pyc"))
    env = {"PYTHONPATH": str(tmp_path), "RIE_CACHE_DIR": str(tmp_path / "cache")}
    assert python(EXP, cwd=tmp_path, **env) == 1
    assert list((tmp_path / "cache").rglob("*.nbc"))
    source = copy / "kernels" / "elementary.py"
    source.write_text(source.read_text().replace("return 2.0 * (s * p + s)", "return 14.0 * (s * p + s)"))
    assert python(EXP, cwd=tmp_path, **env) == 7


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert python(EXP, RIE_CACHE_DIR=str(tmp_path / "file" / "cache")) == 1
