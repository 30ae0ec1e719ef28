"""The generated modules that hold the kernels which Python calls."""

from functools import lru_cache
from types import ModuleType

from rie_fast.compiler.cache import digest, load
from rie_fast.compiler.source import Program, indent
from rie_fast.formulas.parse import Formula

_DRIVERS = """
from rie_fast.kernels.lanes import in_lanes
from rie_fast.kernels.lowlevel.options import entry
from rie_fast.kernels.pieces import survey_all
from rie_fast.kernels.runs import by_runs

BLANK = Landscape(*[0.0] * len(Landscape._fields))


@entry
def survey(landscapes, done, search):
    return survey_all(BLANK, landscapes, done, search)


@entry
def runs(grid, landscapes, loadings, results, scratch, row):
    return by_runs(BLANK, grid, landscapes, loadings, results, scratch, row)


@entry
def lanes(grid, landscapes, loadings, results, scratch, mode):
    in_lanes(BLANK, grid, landscapes, loadings, results, scratch, mode)
"""

# The class bears the key, as Numba names machine code after its types and would confuse two of one name.
_LANDSCAPE = """
from collections import namedtuple

from rie_fast.kernels import elementary as m
from rie_fast.kernels.newton import Newton


class Formula_{key}(Newton, namedtuple("Constants", {fields!r})):
    def at(self, own):
{constants}
        return Formula_{key}({arguments})

    def probe(self, x0):
{lines}
        return {value}, {slope}, {curvature}, {code}


Landscape = Formula_{key}
"""

_FUNCTION = """
from numba import types

from rie_fast.kernels import elementary as m
from rie_fast.kernels.lowlevel.options import callback

floats = types.CPointer(types.float64)


@callback(types.void(floats, types.float64, floats, floats, types.intp))
def function(source, scale, own, target, count):
{constants}
    for n in range(count):
        x0 = scale * source[n]
{lines}
        target[n] = {value}
"""

_TABULATE = """
from rie_fast.kernels.machine import call_function
from rie_fast.kernels.lowlevel.options import entry


@entry
def tabulate(address, shapes, which, scales, rows, out):
    for i in range(len(out)):
        call_function(address, shapes[which[i]], scales[i], rows[i], out[i], out.shape[1])
"""


@lru_cache(maxsize=256)
def landscape_kernels(landscape: str | Formula) -> ModuleType:
    """`survey`, `runs` and `lanes` for a scalar landscape. Each compiles when it is first called."""
    if isinstance(landscape, str):
        head = f"from rie_fast.kernels.landscapes import BUILT_IN\n\nLandscape = BUILT_IN[{landscape!r}]\n"
        return load(landscape, lambda: head + _DRIVERS)
    program = Program.of(landscape, ("q",))
    key = digest("landscape", program)
    return load(key, lambda: _landscape_source(program, key) + _DRIVERS)


def _landscape_source(program: Program, key: str) -> str:
    from rie_fast.compiler.derivatives import differentiate  # SymPy loads only on a cache miss

    derivatives = differentiate(program, 1)
    fields, literals = program.constants()
    lines = [*(f"{name} = self.{name}" for name in fields), *literals, *program.varying_lines()]
    return _LANDSCAPE.format(
        key=key,
        fields=fields or ["unused"],
        constants=indent(program.constant_lines(), 2),
        arguments=", ".join(fields) or "0.0",
        lines=indent(lines + derivatives.lines, 2),
        value=f"1.0 * {program.result}",
        slope=derivatives.gradient[0],
        curvature=derivatives.hessian[0, 0],
        code=" + ".join(derivatives.code_terms) or "0.0",
    )


@lru_cache(maxsize=256)
def response_address(formula: Formula) -> int:
    """Where a formula of S is compiled, in the form that `machine.call_function` calls."""
    program = Program.of(formula, ("S",))
    parts = {"constants": indent(program.constant_lines(), 1), "lines": indent(program.varying_lines(), 2)}
    module = load(digest("function", program), lambda: _FUNCTION.format(value=program.result, **parts))
    return module.function.address


def tabulator() -> ModuleType:
    """`tabulate`, which makes the loads of many loadings at once."""
    return load("tabulate", lambda: _TABULATE)
