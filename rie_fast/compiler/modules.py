"""The generated modules that hold the kernels which Python calls."""

from functools import lru_cache
from types import ModuleType

from rie_fast.compiler.cache import digest, load
from rie_fast.compiler.source import Program, indent
from rie_fast.model.formula import Formula

_DRIVERS = """
from rie_fast.kernels.lanes import in_lanes
from rie_fast.kernels.options import entry
from rie_fast.kernels.pieces import survey_all
from rie_fast.kernels.runs import by_runs

BLANK = Landscape(*[0.0] * len(Landscape._fields))


@entry
def survey(landscapes, done, search):
    return survey_all(BLANK, landscapes, done, search)


@entry
def runs(grid, landscapes, tables, results, scratch, row):
    return by_runs(BLANK, grid, landscapes, tables, results, scratch, row)


@entry
def lanes(grid, landscapes, tables, results, scratch, mode):
    in_lanes(BLANK, grid, landscapes, tables, results, scratch, mode)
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
from rie_fast.kernels import elementary as m
from rie_fast.kernels.machine import item
from rie_fast.kernels.options import entry


@entry
def apply(arguments, which, scales, rows, out, mirrored):
    for i in range(len(out)):
        own, scale, source, target = rows[i], scales[i], arguments[which[i]], out[i]
{constants}
        count = (len(target) + 1) // 2 if mirrored else len(target)
        for n in range(count):
            x0 = scale * source[n]
{lines}
            target[n] = {value}
        rest = target[count:]
        for n in range(len(rest)):
            rest[n] = item(target, len(rest) - 1 - n)
"""

_TABLES = """
from rie_fast.kernels.options import entry
from rie_fast.kernels.tables import index_loads


@entry
def index(tables):
    index_loads(tables)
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
    # Logarithms of distinct integers are unrelated enough for each pattern of signs to get its own sum.
    code = [f"m.side({corner}) * m.log({i + 2.5})" for i, corner in enumerate(derivatives.corners)]
    return _LANDSCAPE.format(
        key=key,
        fields=fields or ["unused"],
        constants=indent(program.constant_lines(), 2),
        arguments=", ".join(fields) or "0.0",
        lines=indent(lines + derivatives.lines, 2),
        value=f"1.0 * {program.result}",
        slope=derivatives.gradient[0],
        curvature=derivatives.hessian[0, 0],
        code=" + ".join(code) or "0.0",
    )


@lru_cache(maxsize=256)
def function_kernel(formula: Formula, variable: str) -> ModuleType:
    """`apply`, which sets out[i] to the formula of scales[i] * arguments[which[i]], with the parameters rows[i].

    If the arguments are `mirrored`, reading the same backwards, it evaluates only their first half.
    """
    program = Program.of(formula, (variable,))
    parts = {"constants": indent(program.constant_lines(), 2), "lines": indent(program.varying_lines(), 3)}
    return load(digest("function", program), lambda: _FUNCTION.format(value=program.result, **parts))


def table_kernel() -> ModuleType:
    return load("tables", lambda: _TABLES)
