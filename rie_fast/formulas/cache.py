"""Machine code on disk: that of formulas, named by its content, and that of the kernels.

Numba's cache notices an edit only to the file of the function that Python calls. So each kernel is called through a
generated module, in a folder named after all the source that it is compiled from. That also keeps the cache out of
the install folder, which may be read-only.
"""

import atexit
import hashlib
import importlib.util
import inspect
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

from rie_fast.kernels.lowlevel import native

_PACKAGE = Path(__file__).parent.parent
_COMPILED_IN = ("model/outputs.py", "model/parameters.py")  # besides `kernels/`: the outputs, and the most marks
_LOCK = threading.RLock()
_ADDRESSES: dict[str, int] = {}

_STUB = """
from {module} import {name} as kernel
from rie_fast.kernels.lowlevel.options import entry


@entry
def {stub}({arguments}):
    return kernel({arguments})
"""


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def _folder() -> Path:
    sources = [*sorted((_PACKAGE / "kernels").rglob("*.py")), *(_PACKAGE / name for name in _COMPILED_IN)]
    version = digest(numba.__version__, native.processor(), _STUB, *(path.read_bytes() for path in sources))
    folder = Path(os.environ.get("RIE_CACHE_DIR") or platformdirs.user_cache_dir("rie-fast")).expanduser() / version
    try:
        (folder / "__pycache__").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / "__pycache__").close()
    except OSError:  # no cache, then: this process compiles for itself
        folder = Path(tempfile.mkdtemp(prefix="rie-fast-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def function_address(key: str, assemble: Callable[[str], bytes]) -> int:
    """Where the function with this content key is loaded. `assemble` makes it, under a given name, if need be."""
    name = f"formula_{key}"
    with _LOCK:
        if name not in _ADDRESSES:
            path, stored = _folder() / f"{name}.o", b""
            with suppress(OSError):
                stored = path.read_bytes()
            checksum, code = stored[:32], stored[32:]
            if hashlib.sha256(code).digest() != checksum:
                code = assemble(name)
                with suppress(OSError):
                    _publish(hashlib.sha256(code).digest() + code, path)
            _ADDRESSES[name] = native.load(name, code)
        return _ADDRESSES[name]


@cache
def kernel(function: Callable[..., Any], variant: str = "") -> Any:
    """A kernel as Python calls it. It compiles on its first call. Each `variant` of its types has its own file."""
    stub, arguments = f"{function.__name__}_{variant}", ", ".join(inspect.signature(function).parameters)
    name = f"{function.__module__.replace('.', '_')}_{stub}"
    with _LOCK:
        if name not in sys.modules:
            source = _STUB.format(module=function.__module__, name=function.__name__, stub=stub, arguments=arguments)
            path = _folder() / f"{name}.py"
            if not path.exists() or path.read_bytes() != source.encode():
                _publish(source.encode(), path)
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None
            assert spec.loader is not None
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[name] = module  # Numba's cache looks it up by name
        return getattr(sys.modules[name], stub)


def _publish(content: bytes, path: Path) -> None:
    """Make the file appear whole or not at all, as other processes may be looking for it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(6).hex()}.draft")
    try:
        draft.write_bytes(content)
        os.utime(draft, (10**9, 10**9))  # Numba checks the date, which must not depend on who wins a race
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
