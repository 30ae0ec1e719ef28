"""Compile and call lanes.c."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.peers.common import outputs


def build(folder: Path, arch: str = "native"):
    """The peer, or None where there is no compiler."""
    compiler = shutil.which("cc")
    if compiler is None:
        return None
    flags = ["-O3", f"-march={arch}", "-ffp-contract=fast", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, Path(__file__).with_name("lanes.c"), "-o", folder / "lanes.so"], check=True)
    kernel, array = ctypes.CDLL(str(folder / "lanes.so")).quadratic, np.ctypeslib.ndpointer(float, flags="C")
    kernel.argtypes, kernel.restype = [array, ctypes.c_long, array, array, ctypes.c_long, array], None

    def quadratic(table, rho, k, a):
        out = np.empty((len(table), 4, len(rho)))
        for ell, rows in zip(table, out, strict=True):
            kernel(ell, len(ell) - 1, rho, k, len(rho), rows)
        return outputs(0.0, *out.swapaxes(0, 1))

    return quadratic
