"""What `kernels/lowlevel` assumes of Numba. If a new release breaks it, look here first."""

import ast
import pkgutil
from pathlib import Path

import numba
import numpy as np
import pytest

PACKAGE = Path(__file__).parents[2] / "rie_fast"

# Each private name, and the file of `kernels/lowlevel` that needs it.
PRIVATE = {
    "numba.core.cgutils:get_or_insert_function": "packs",
    "numba.core.cgutils:gep_inbounds": "memory",
    "numba.core.cgutils:intp_t": "memory",
    "numba.core.cgutils:is_not_null": "memory",
    "numba.core.cgutils:raw_memcpy": "memory",
    "numba.core.base:BaseContext.make_array": "memory",
    "numba.core.base:BaseContext.get_data_type": "memory",
    "numba.core.base:BaseContext.get_dummy_value": "memory",
    "numba.core.codegen:get_host_cpu_features": "native",
    "numba.core.codegen:initialize_llvm": "native",
    "numba.core.codegen:JITCodeLibrary.codegen": "linking",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module": "linking",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module": "linking",
    "numba.core.codegen:JITCPUCodegen.set_env": "linking",
    "numba.core.codegen:JITCodeLibrary.add_ir_module": "linking",
    "numba.core.typing.templates:AttributeTemplate": "structs",
    "numba.core.compiler:Compiler.compile_extra": "linking",
    "numba.core.cpu:CPUTargetOptions._nrt": "options",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper": "options",
    "numba.core.cpu:CPUTargetOptions.no_rewrites": "options",
    "numba.core.caching:NullCache.load_overload": "caching",
    "numba.core.caching:NullCache.save_overload": "caching",
    "numba.core.codegen:JITCPUCodegen.magic_tuple": "caching",
    "numba.core.codegen:JITCodeLibrary.has_dynamic_globals": "caching",
    "numba.core.compiler:CompileResult._rebuild": "caching",
    "numba.core.compiler:CompileResult._reduce": "caching",
    "numba.core.serialize:dumps": "caching",
    "numba.core.event:Listener": "compiling",
}


@pytest.mark.parametrize("name", PRIVATE)
def test_numba_still_has_the_private_name(name):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        pytest.fail(f"Numba {numba.__version__} has no {name}. Mend rie_fast/kernels/lowlevel/{PRIVATE[name]}.py.")


def test_no_other_folder_reaches_into_numba_or_llvm():
    reaching = set()
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            modules = [node.module] if isinstance(node, ast.ImportFrom) else []
            modules += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if any(module.startswith(("numba.", "llvmlite")) for module in modules):
                reaching.add(file.parent.relative_to(PACKAGE).as_posix())
    assert reaching == {"kernels/lowlevel"}


def test_a_helper_links_and_packs_act_lane_by_lane():
    from rie_fast.kernels.lowlevel import packs as p
    from rie_fast.kernels.lowlevel.options import jit

    @jit
    def helper(x, out):
        a, b = p.load(x, 0), p.load(x, p.WIDTH)
        p.save(out, 0, p.choose((a < b) & ~(a == 1), abs(a) / b, 2 - p.larger(a, -b)))
        p.save(out, p.WIDTH, p.sums_to_the_end(p.reverse(a)) * p.root(b))
        return p.total(b), p.some(a > 100)

    x, out = np.array([[1.0, -3, 4, 1, 5, -9, 2, 6], [9, 4, 1, 16, 4, 1, 25, 4]]), np.empty((2, p.WIDTH))
    a, b = x
    advice = f"Numba {numba.__version__} compiles a kernel wrongly: mend rie_fast/kernels/lowlevel."
    assert numba.njit(lambda x, out: helper(x, out))(x, out) == (b.sum(), False), advice
    expected = [np.where((a < b) & (a != 1), abs(a) / b, 2 - np.maximum(a, -b)), np.cumsum(a)[::-1] * np.sqrt(b)]
    np.testing.assert_array_equal(out, expected, advice)


def test_a_struct_holds_packs_masks_and_other_structs():
    from rie_fast.kernels.lowlevel import packs as p
    from rie_fast.kernels.lowlevel import structs as s
    from rie_fast.kernels.lowlevel.options import jit
    from rie_fast.model.parameters import MAX_MARKS

    inner = s.struct_type("x", integers="n", masks="large")
    new_outer, new_inner = (
        s.on_the_stack(s.struct_type(floats="top", one=inner, rows=(s.PACK_FIELD, (2,)))),
        s.on_the_stack(inner),
    )

    @jit
    def helper(x):
        outer, other = new_outer(), new_inner()
        outer.one.x, outer.one.n, outer.one.large = p.load(x, 0), 3, p.load(x, 0) > 2
        outer.rows[1], outer.top = p.places() * outer.one.x, p.largest(outer.one.x)
        s.copy(outer.one, other)
        return outer.top, outer.rows[1][other.n], other.large[2], other.large[3]

    assert numba.njit(lambda x: helper(x))(np.array([1.0, -3, 4, 2, 5, -9, 2, 0])) == (5, 6, True, False)
    assert MAX_MARKS == p.WIDTH  # a pack has a place for each mark
