"""The generated modules for coupled marks: a small C function for each formula, and one driver for them all."""

from functools import cache, lru_cache
from types import ModuleType
from typing import Any

import numba

from rie_fast.compiler.cache import digest, load
from rie_fast.compiler.source import CORNERS, Program, indent
from rie_fast.formulas.parse import Formula, Step
from rie_fast.kernels.coupled.layout import SITE, WORK
from rie_fast.kernels.lowlevel.options import callback
from rie_fast.model.system import MAX_MARKS

CREASE_WIDTH = 1e-8  # balances the shift of the state against the rounding of the force

_DRIVER = """
from rie_fast.kernels.coupled import descent as local
from rie_fast.kernels.coupled.driver import run_points
from rie_fast.kernels.lowlevel.options import entry


def descent(w, z, mode):
    return local.descent(w, z, mode)


@entry
def run(work, tallies, atlas, points, plain, results):
    run_points(work[0], tallies, atlas, points, plain, results)
"""

_LANDSCAPE = """
from rie_fast.kernels import elementary as m
from rie_fast.kernels.coupled.sites import finite


def probe_{key}(own, site):
{lines}
"""


def coupled_driver() -> ModuleType:
    return load("coupled", lambda: _DRIVER)


@cache
def coupled_descent() -> Any:
    return callback(numba.int64(numba.from_dtype(WORK), numba.from_dtype(SITE), numba.int64))(coupled_driver().descent)


@lru_cache(maxsize=256)
def coupled_landscape(landscape: Formula, marks: tuple[str, ...]) -> Any:
    """A C function that fills in a `SITE` from its state and the landscape's parameters."""
    program = Program.of(landscape, marks)
    key = digest("coupled", program, len(marks))
    module = load(key, lambda: _landscape_source(program, len(marks), key))
    return callback("void(CPointer(float64), CPointer(float64))")(getattr(module, f"probe_{key}"))


@lru_cache(maxsize=256)
def round_creases(landscape: Formula, marks: tuple[str, ...]) -> Formula:
    """The landscape with a parabola in place of each corner that involves several marks, as in abs(m - h).

    It differs only within `CREASE_WIDTH` of such a corner.
    """
    steps: list[Step] = []
    moved: list[int] = []
    involved: list[set[str]] = []

    def add(op: str, *args: int, value: Any = None) -> int:
        steps.append(Step(op, value, args))
        return len(steps) - 1

    def number(value: float) -> int:
        return add("number", value=value)

    def rounded_abs(x: int) -> int:
        size = add("abs", x)
        depth = add("max", add("-", number(CREASE_WIDTH), size), number(0.0))
        return add("+", size, add("*", add("^", depth, number(2.0)), number(0.5 / CREASE_WIDTH)))

    for op, value, sources in landscape.program:
        involved.append(({value} & set(marks)).union(*(involved[i] for i in sources)))
        args = [moved[i] for i in sources]
        if op not in CORNERS or len(involved[-1]) < 2:
            line = add(op, *args, value=value)
        elif op == "abs":
            line = rounded_abs(args[0])
        else:
            twice = add("+" if op == "max" else "-", add("+", *args), rounded_abs(add("-", *args)))
            line = add("*", twice, number(0.5))
        moved.append(line)
    return Formula(landscape.text, tuple(steps))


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
    code = [*derivatives.code_terms, "0.0 * f", *(f"0.0 * g{i}" for i in range(n))]
    lines += [f"{_slot('code')} = {' + '.join(code)}"]
    return _LANDSCAPE.format(key=key, lines=indent(lines, 1))
