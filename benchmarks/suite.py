"""The asv suite: `make bench`, or `asv continuous OLD NEW`."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import rie_fast as rie
from benchmarks.grids import FORMULAS, TINY, grid, sobol, sweep
from benchmarks.processes import cluster, python, run_one_point

SMALL = (50, 8, 8, 20)
KINDS = {
    "stepped": {},
    "balanced": {"solution": "balanced_viscosity"},
    "exact": {"steps": "exact"},
    "viscous": {"fixed": {"epsilon": 0.01}},
}


class Kernels:
    """Each return map through the public `sweep`, on one thread."""

    params = (
        *(f"{name}, {kind}" for name in ("quadratic", "double_well", "cosh", "quartic") for kind in KINDS),
        *(f"{name}, stepped" for name in FORMULAS),
    )
    param_names = ("case",)
    timeout = 240

    def setup(self, case):
        landscape, kind = case.split(", ")
        self.study = grid(landscape, SMALL, **KINDS[kind])
        sweep(self.study)

    def time_sweep(self, case):
        sweep(self.study)


class AgainstLoop:
    """How many times faster than a plain Numba loop for each point, with equal outputs."""

    params = ("quadratic", "double_well", "cosh")
    param_names = ("landscape",)
    unit = "times"
    timeout = 240

    def track_ratio(self, landscape):
        from benchmarks.compare_kernels import loop
        from benchmarks.peers import numba_loop

        return loop(landscape, grid(landscape), getattr(numba_loop, landscape), 10).value


class InFolder:
    timeout = 240

    def setup(self, *_):
        self.folder = Path(tempfile.mkdtemp())
        self.store = self.folder / "cube.zarr"

    def teardown(self, *_):
        shutil.rmtree(self.folder)


class Sweeps(InFolder):
    params = (1, 2)
    param_names = ("workers",)

    def setup(self, workers):
        super().setup()
        self.study, self.cases = grid("double_well", (100, 20, 20, 100)), sobol()
        sweep(grid("double_well", SMALL))

    def time_to_memory(self, workers):
        sweep(self.study, workers)

    def time_to_zarr(self, workers):
        sweep(self.study, workers, store=self.store, overwrite=True)

    def time_scattered_cases(self, workers):
        sweep(self.cases, workers)


class Memory(InFolder):
    params = (56, 100)  # 1e7 and 1e8 points
    param_names = ("side",)

    def peakmem_to_zarr(self, side):
        sweep(grid("double_well", (side,) * 4), 2, store=self.store)


class Schedulers(InFolder):
    params = ("threads", "distributed")
    param_names = ("scheduler",)

    def setup(self, scheduler):
        super().setup()
        self.stack = ExitStack()
        self.how = {"client": self.stack.enter_context(cluster())} if scheduler == "distributed" else {"workers": 2}
        self.study = grid("cosh", (100, 5, 10, 100))
        sweep(self.study, **self.how)

    def teardown(self, scheduler):
        self.stack.close()
        super().teardown()

    def time_to_zarr(self, scheduler):
        sweep(self.study, store=self.store, overwrite=True, **self.how)


class Slices(InFolder):
    params = ("rho S_max", "k a", "rho k")
    param_names = ("axes",)

    def setup(self, axes):
        super().setup()
        sweep(grid("double_well", (56,) * 4), 2, store=self.store)
        self.scar = rie.open_cube(self.store).scar

    def time_read(self, axes):
        self.scar.isel({dim: 1 for dim in self.scar.dims if dim not in axes.split()}).load()


class Start(InFolder):
    number, repeat, warmup_time = 1, 3, 0

    def setup(self):
        super().setup()
        run_one_point(self.folder)

    def time_help(self):
        python("-m", "rie_fast", "--help")

    def time_warm_run(self):
        run_one_point(self.folder)

    def time_cold_run(self):
        empty = {} if TINY else {"RIE_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)}
        run_one_point(self.folder, env=os.environ | empty)
