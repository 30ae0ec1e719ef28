"""The generated modules for coupled marks: a small C function for each formula, and one driver for them all."""

from functools import lru_cache
from types import ModuleType
from typing import Any

import numba

from rie_fast.compiler.cache import digest, load
from rie_fast.compiler.source import Program, indent
from rie_fast.kernels.coupled.layout import SITE
from rie_fast.model.formula import Formula
from rie_fast.model.system import MAX_MARKS

_DRIVER = """
from rie_fast.kernels.coupled.driver import run_points
from rie_fast.kernels.options import entry


@entry
def run(work, tallies, atlas, points, plain, results):
    run_points(work[0], tallies, atlas, points, plain, results)
"""

_LANDSCAPE = """
import math

from rie_fast.kernels import elementary as m
from rie_fast.kernels.coupled.sites import finite


def probe_{key}(own, site):
{lines}
"""


def coupled_driver() -> ModuleType:
    return load("coupled", lambda: _DRIVER)


@lru_cache(maxsize=256)
def coupled_landscape(landscape: Formula, marks: tuple[str, ...]) -> Any:
    """A C function that fills in a `SITE` from its state and the landscape's parameters."""
    program = Program.of(landscape, marks)
    key = digest("coupled", program, len(marks))
    module = load(key, lambda: _landscape_source(program, len(marks), key))
    compile_ = numba.cfunc("void(CPointer(float64), CPointer(float64))", cache=True, error_model="numpy")
    return compile_(getattr(module, f"probe_{key}"))


def _slot(field: str, index: int = 0) -> str:
    assert SITE.fields is not None
    return f"site[{SITE.fields[field][1] // 8 + index}]"


def _landscape_source(program: Program, n: int, key: str) -> str:
    from rie_fast.compiler.derivatives import differentiate  # SymPy loads only on a cache miss

    derivatives = differentiate(program, n)
    lines = [f"x{i} = {_slot('x', i)}" for i in range(n)]
    lines += [*program.constant_lines(), *program.varying_lines(), *derivatives.lines]
    lines += [f"{_slot('f')} = f = 1.0 * {program.result}"]
    lines += [f"{_slot('g', i)} = g{i} = {slope}" for i, slope in enumerate(derivatives.gradient)]
    for (i, j), curvature in derivatives.hessian.items():
        # An infinite curvature at one state, as of |q|^1.5, says nothing of the ground beside it.
        slots = f"{_slot('h', i * MAX_MARKS + j)} = {_slot('h', j * MAX_MARKS + i)}"
        lines += [f"{slots} = finite({curvature})"]
    # Logarithms of distinct numbers are unrelated enough for each pattern of signs to get its own sum.
    code = [f"m.side({corner}) * math.log({i + 2.5})" for i, corner in enumerate(derivatives.corners)]
    code += ["0.0 * f", *(f"0.0 * g{i}" for i in range(n))]
    lines += [f"{_slot('code')} = {' + '.join(code)}"]
    return _LANDSCAPE.format(key=key, lines=indent(lines, 1))
