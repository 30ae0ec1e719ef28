"""Machine code on disk: that of formulas, and that of the kernels.

Each file is named after all that its code depends on, carries a checksum, and appears whole or not at all. So any
processes may share the folder without a lock, and whatever is wrong with it costs only the time to compile again.
"""

import hashlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from rie_fast.kernels.lowlevel import native
from rie_fast.kernels.lowlevel.caching import COMPILER, cache_with
from rie_fast.kernels.lowlevel.options import entry

_PACKAGE = Path(__file__).parent.parent
_COMPILED_IN = ("model/outputs.py", "model/parameters.py")  # besides `kernels/`: the outputs, and the most marks
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOCK = threading.RLock()
_ADDRESSES: dict[str, int] = {}
_KERNELS: dict[Callable[..., Any], Any] = {}
_warned = False


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def function_address(key: str, assemble: Callable[[str], bytes]) -> int:
    """Where the function with this content key is loaded. `assemble` makes it, under a given name, if need be."""
    name = f"formula_{key}"
    with _LOCK:
        if name not in _ADDRESSES:
            if (code := _read(f"{name}.o")) is None:
                _write(f"{name}.o", code := assemble(name))
            _ADDRESSES[name] = native.load(name, code)
        return _ADDRESSES[name]


def kernel(function: Callable[..., Any]) -> Any:
    """A kernel as Python calls it. It compiles on its first call."""

    def file(key: str) -> str:
        return f"{function.__name__}_{digest(function.__module__, key)}.kernel"

    if function not in _KERNELS:
        made = entry(function)
        cache_with(made, lambda key: _read(file(key)), lambda key, code: _write(file(key), code))
        _KERNELS.setdefault(function, made)  # threads that race here must all get the same one
    return _KERNELS[function]


@cache
def _folder() -> Path:
    """It is named after all the kernels' source, as a kernel holds the code of all that it calls."""
    sources = [*sorted((_PACKAGE / "kernels").rglob("*.py")), *(_PACKAGE / name for name in _COMPILED_IN)]
    tools = (COMPILER, np.__version__, sys.implementation.cache_tag, native.processor())
    root = Path(os.environ.get("RIE_CACHE_DIR") or platformdirs.user_cache_dir("rie-fast")).expanduser()
    return root.absolute() / digest(*tools, *(path.read_bytes() for path in sources))


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _read(name: str) -> bytes | None:
    """What was written under this name, if it is there and sound."""
    try:
        stored = (_folder() / name).read_bytes()
    except (OSError, RuntimeError):  # the second is for a `~` that names no home
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(name, code) else None


def _write(name: str, code: bytes) -> None:
    global _warned
    try:
        _publish(_checksum(name, code) + code, _folder() / name)
    except (OSError, RuntimeError) as error:
        if not _warned:
            _warned = True
            # Not `warnings.warn`, which a filter can turn into an error.
            logging.getLogger("rie_fast").warning(
                "Compiled code cannot be cached, so the next run will compile it again: %s. "
                "Set RIE_CACHE_DIR to a folder that can be written and has room.",
                str(error).rstrip("."),
            )


def _publish(content: bytes, path: Path) -> None:
    """Make the file appear whole or not at all, as other processes may be looking for it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(6).hex()}.draft")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
