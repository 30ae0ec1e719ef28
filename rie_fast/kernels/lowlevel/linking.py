"""Compile a helper only as far as its callers need.

Numba optimises every function that it compiles and turns it into machine code, and then does both again in each
caller. A helper is never run by itself, so here it stops at LLVM code that is ready to link.
"""

from typing import Any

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


class HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
