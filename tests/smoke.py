"""Use every dependency once, as a user would. `make oldest` runs this on the lowest versions that are declared."""

import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import xarray as xr
from distributed import Client

import rie_fast as rie

STUDY = """
landscape = "double_well"
solution = ["energetic", "balanced_viscosity"]
[parameters]
rho = [0.1, 0.2]
S_max = [1, 5]
"""
JUMPS = [0.1, 0.25]  # ρ, and ρ + ka


def command(*arguments):
    subprocess.run([sys.executable, "-m", "rie_fast", *arguments], check=True, stdout=subprocess.DEVNULL)


def commands():
    command("--help")
    command("new")
    command("run", "scan.toml", "--set", "k=1")
    command("info", "scan.zarr")
    command("verify", "scan.zarr")
    command("plot", "scan.zarr", "-o", "scar.pdf", "--var", "scar")
    for file in ("scan.csv", "scan.nc"):
        command("export", "scan.zarr", "-o", file)
    for cube in (rie.open_cube("scan.zarr"), xr.open_zarr("scan.zarr"), xr.load_dataset("scan.nc")):
        np.testing.assert_allclose(cube.ell_jump.sel(rho=0.1, S_max=5), JUMPS)
    assert len(pd.read_csv("scan.csv")) == 8


def tables():
    rows = [("t", "S"), (0, 0), (1, 0.5), (2, 0)]
    Path("record.csv").write_text("".join(f"{t},{S}\n" for t, S in rows))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("record.xlsx")
    for file in ("record.csv", "record.xlsx"):
        study = rie.Study("quadratic", protocol={"file": file}, response="S", parameters={"rho": 0.1, "k": 1})
        np.testing.assert_allclose(rie.sweep(study, progress=False).q_max, 0.4)


def samples():
    study = rie.Study("double_well", cases={"method": "sobol", "num": 8, "seed": 0, "bounds": {"rho": [0.05, 0.2]}})
    cube = rie.sweep(study, lazy=True)
    np.testing.assert_allclose(cube.ell_jump, cube.rho)


def formulas():
    quartic = rie.Study("(q^2 - 1)^2/8", solution="balanced_viscosity", parameters={"q0": -1, "rho": 0.1})
    np.testing.assert_allclose(rie.sweep(quartic, progress=False).ell_jump, 0.1 + 27**-0.5)
    coupled = rie.Study("(m^2 + h^2)/2", marks=["m", "h"], parameters={"rho": 0.1})
    np.testing.assert_allclose(rie.sweep(coupled, progress=False).q_res, [0.1, 0.1])


def fits():
    rows = pd.DataFrame({"dose": [0.5, 1, 1.5, 2], "mark": [0.21, 0.44, 0.71, 0.94]})
    study = rie.Study("quadratic", protocol="ramp", response="S", steps="exact", parameters={"rho": "10^-1"})
    keys = {"measured": {"scar": "mark"}, "conditions": {"S_max": "dose"}, "free": {"k": {"lower": 1, "upper": 4}}}
    fit = rie.fit(study, rows, progress=False, **keys)
    fit.save("fit.nc")
    np.testing.assert_allclose(rie.open_fit("fit.nc").best["k"], 2, rtol=0.01)
    np.testing.assert_allclose(fit.sample(progress=False).k.median(), 2, rtol=0.02)


def extras():
    import aiohttp  # noqa: F401
    import s3fs  # noqa: F401

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, set_as_default=False, **loopback) as client:
        cube = rie.sweep(rie.Study.from_file("scan.toml"), "memory://scan.zarr", client=client, progress=False)
    np.testing.assert_allclose(cube.ell_jump.sel(rho=0.1, S_max=5), JUMPS)
    cube.rie.explore()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("scan.toml").write_text(STUDY)
        for check in (commands, tables, samples, extras, formulas, fits):
            check()
            print(f"{check.__name__}: ok", flush=True)
