"""Generated modules on disk, named by their content, with Numba's machine code cached beside them.

Numba's cache notices an edit only to the file of the function that Python calls. So every such function lives
in a generated module, in a folder named after all the source that it is compiled from. That also keeps the
cache out of the install folder, which may be read-only.
"""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numba
import platformdirs

_PACKAGE = Path(__file__).parent.parent
_LOCK = threading.Lock()


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def _folder() -> Path:
    sources = [path for part in ("kernels", "compiler") for path in sorted((_PACKAGE / part).rglob("*.py"))]
    sources.append(_PACKAGE / "model" / "outputs.py")  # the codes of `status` are compiled in
    version = digest(numba.__version__, *(path.read_bytes() for path in sources))
    folder = Path(os.environ.get("RIE_CACHE_DIR") or platformdirs.user_cache_dir("rie-fast")) / version
    try:
        (folder / "__pycache__").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / "__pycache__").close()
    except OSError:  # no cache, then: this process compiles for itself
        folder = Path(tempfile.mkdtemp(prefix="rie-fast-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def load(key: str, write: Callable[[], str]) -> ModuleType:
    """The module with this content key. `write` gives its source, and is called only if it is not on disk."""
    name = f"rie_fast_compiled_{key}"
    with _LOCK:
        if name not in sys.modules:
            path = _folder() / f"{name}.py"
            if not path.exists():
                _publish(write(), path)
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None
            assert spec.loader is not None
            sys.modules[name] = importlib.util.module_from_spec(spec)  # Numba's cache looks it up by name
            try:
                spec.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _publish(source: str, path: Path) -> None:
    """Make the file appear whole or not at all, as other processes may be looking for it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(6).hex()}.draft")
    try:
        draft.write_text(source, encoding="utf-8")
        os.utime(draft, (10**9, 10**9))  # Numba checks the date, which must not depend on who wins a race
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
