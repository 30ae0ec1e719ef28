"""Keep a compiled kernel as bytes, in place of Numba's own cache.

That one raises on a damaged file or a full disk. It also numbers its files through an index that it does not lock, so
that two processes can leave one's code under the other's key. Here the key alone says where the code is.
"""

import pickle
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

COMPILER = (numba.__version__, llvmlite.__version__)

Read = Callable[[str], bytes | None]
Write = Callable[[str, bytes], None]


def cache_with(kernel: Any, read: Read, write: Write) -> None:
    """Before it compiles, the kernel tries `read(key)`. Afterwards it calls `write(key, code)`.

    A key tells the types of the arguments and the processor apart, and nothing else.
    """
    kernel._cache = _Cache(read, write)


class _Cache(NullCache):
    def __init__(self, read: Read, write: Write) -> None:
        self._read, self._write = read, write

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (code := self._read(_key(signature, context.codegen()))) is None:
            return None
        try:
            stored_for, parts = pickle.loads(code)
        except Exception:  # it names a class that has moved, say
            return None
        # Two types can print alike, and so share a key.
        return CompileResult._rebuild(context, *parts) if stored_for == signature else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses, which hold in this process alone
            self._write(_key(signature, compiled.codegen), dumps((signature, compiled._reduce())))


def _key(signature: Any, codegen: Any) -> str:
    return repr(([str(kind) for kind in signature], codegen.magic_tuple()))
