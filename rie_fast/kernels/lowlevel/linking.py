"""Spend no compile time on what kernels do not need.

Numba optimises every function that it compiles and turns it into machine code, and then does both again in each
caller. A helper is never run by itself, so here it stops at LLVM code that is ready to link. And kernels use packs
where they want SIMD, so their other loops, which are short, are neither vectorised nor unrolled.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unloaded:
    """In place of the execution engine, which never sees a helper."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkOnly(JITCodeLibrary):
    codegen = _Unloaded()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Inlined(_LinkOnly):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("alwaysinline")
        super().add_ir_module(module)


class _Lean(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class HelperCompiler(Compiler):
    library: type = _LinkOnly

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class InlineCompiler(HelperCompiler):
    """Numba's own `forceinline` is a flag, and a callee is compiled again for each set of its callers' flags."""

    library = _Inlined


class EntryCompiler(HelperCompiler):
    library = _Lean
