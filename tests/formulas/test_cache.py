"""The disk cache, as separate processes meet it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from numba.core import event

import rie_fast as rie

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


def test_an_edit_or_a_damaged_file_leaves_no_stale_code(tmp_path):
    copy = shutil.copytree(Path(rie.__file__).parent, tmp_path / "rie_fast", ignore=shutil.ignore_patterns("*.pyc"))
    env = {"PYTHONPATH": str(tmp_path), "RIE_CACHE_DIR": str(tmp_path / "cache")}
    assert python(SMALL, cwd=tmp_path, **env) == 1
    assert list((tmp_path / "cache").rglob("*.nbc"))
    (formula,) = (tmp_path / "cache").rglob("*.o")
    formula.write_bytes(formula.read_bytes()[:200])
    assert python(SMALL, cwd=tmp_path, **env) == 1
    for file, old, new in (
        ("formulas/elementary.py", "return 2.0 * fma(s, p, s)", "return 14.0 * fma(s, p, s)"),
        ("kernels/calls.py", "target[i] = rows[", "target[i] = 3 * rows["),
    ):
        (copy / file).write_text((copy / file).read_text().replace(old, new))
    assert python(SMALL, cwd=tmp_path, **env) == 21


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert python(SMALL, RIE_CACHE_DIR=str(tmp_path / "file" / "cache")) == 1
