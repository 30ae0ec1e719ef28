"""Where a cube lives, a folder or a URL, and the operations on whole files that it needs."""

import errno
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rie_fast.errors import RunError, StudyError
from rie_fast.storage import forks

DRAFT = re.compile(r"\.[0-9a-f]{16}\.partial$")  # the ending of a file that is still being written
# These say whose the chunks are. Any other file that a power cut spoils is found out, and made again from them.
_SYNCED = ("zarr.json", "status/zarr.json")


def _unless_absent(error: OSError) -> None:
    """A folder that may not be read must not pass for an empty one."""
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


def _local(name: str) -> Path:
    if name.startswith("file://"):
        name = _from_url(name.removeprefix("file://"))
    return Path(name).expanduser().absolute()


def _from_url(rest: str) -> str:
    """The path in a file URL, as RFC 8089 has it. Version 0.1 did not decode one, and what it wrote is still found."""
    from urllib.request import url2pathname

    path = re.sub(r"^localhost/", "/", rest)
    shared = os.name == "nt" and not re.match(r"/|\w:|[.~]", path)  # it begins with a server's name
    path = url2pathname("//" * shared + path)
    return rest if os.path.isfile(f"{rest}/zarr.json") and not os.path.exists(path) else path


def _sync(path: Path) -> None:
    """Wait until a file's bytes, or a folder's list of names, would outlast a power cut."""
    if os.name != "posix" and path.is_dir():
        return
    handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # not every file system can
            raise
    finally:
        os.close(handle)


class Location:
    """A folder. For a URL or a zip file, `Location(store)` gives the subclass that serves it."""

    def __new__(cls, store: Any = None, options: Mapping[str, Any] | None = None) -> "Location":
        from rie_fast.storage.archive import Archive
        from rie_fast.storage.remote import Remote, Web

        if isinstance(store, str) and "://" in store and not store.startswith("file://"):
            return super().__new__(Web if store.startswith(("http://", "https://")) else Remote)
        name = os.fspath(store) if isinstance(store, str | os.PathLike) else ""
        zipped = name.lower().endswith(".zip") and not os.path.isdir(_local(name))
        return super().__new__(Archive if zipped else cls)

    def __init__(self, store: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(store, str | os.PathLike) or not os.fspath(store):
            raise StudyError("store must be a folder's path or a URL, such as 'scan.zarr'.")
        self.name = os.fspath(store)
        if re.match(r"\w{2,}:/[^/]", self.name):  # what pathlib makes of a URL
            raise StudyError(
                "store looks like a URL with a slash missing. Give it as text, such as 's3://bucket/a.zarr'."
            )
        self._path = _local(self.name)

    def __repr__(self) -> str:
        return self.name

    @property
    def address(self) -> str:
        """One name for all the ways to spell it, which ends in a slash."""
        return os.path.normcase(os.path.realpath(self._path)).replace(os.sep, "/").rstrip("/") + "/"

    def check_writable(self) -> None:
        """Refuse a kind of store that can only be read."""

    def files(self, prefix: str = "") -> Iterator[str]:
        for folder, _, names in os.walk(self._path / prefix, onerror=_unless_absent):
            above = Path(folder).relative_to(self._path).parts
            yield from ("/".join((*above, name)) for name in names)

    def is_vacant(self) -> bool:
        """Whether nothing is here, or only what a run leaves that is killed in its first write."""
        if self._path.exists() and not self._path.is_dir():
            return False
        names = os.listdir(self._path) if self._path.exists() else []
        return all(name.startswith("zarr.") and DRAFT.search(name) for name in names)

    def has(self, key: str) -> bool:
        return (self._path / key).is_file()

    def read(self, key: str) -> bytes | None:
        try:
            return (self._path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes, exclusive: bool = False) -> None:
        """The file appears whole or not at all. With `exclusive`, one that is already there stays."""
        path = self._path / key
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.urandom(8).hex()}.partial")
        try:
            draft.write_bytes(data)
            if key in _SYNCED:
                _sync(draft)
            if exclusive:
                with suppress(OSError):  # it is there already, or this file system has no links
                    os.link(draft, path)
            if not (exclusive and path.exists()):
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        if key in _SYNCED:
            _sync(path.parent)

    def sync(self) -> None:
        """Make the removal of an array outlast a power cut."""
        _sync(self._path)

    def delete(self, key: str) -> None:
        """Remove a file, or a folder with all that is in it."""
        path = self._path / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    @contextmanager
    def lock(self) -> Iterator[bool]:
        """Keep other runs out, and say whether that was possible. The lock dies with the process."""
        self._path.mkdir(parents=True, exist_ok=True)
        if os.name != "posix":
            yield False
            return
        import fcntl

        folder, holder, locked = os.open(self._path, os.O_RDONLY), os.getpid(), False
        forks.LOCKS.add(folder)
        try:
            try:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                raise RunError(f"Another run is writing {self}. Wait for it to end, or stop it.") from None
            except OSError:  # some network file systems have no locks
                pass
            yield locked
        finally:
            if os.getpid() == holder:  # a child has closed its copy already
                forks.LOCKS.discard(folder)
                if locked:  # closing is not enough while a child that has only just been forked has a copy
                    fcntl.flock(folder, fcntl.LOCK_UN)
                os.close(folder)

    _FAILURES: tuple[type[Exception], ...] = (OSError,)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the store's own errors into one that says how to go on."""
        try:
            yield
        except (StudyError, RunError, MemoryError):
            raise
        except self._FAILURES as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                problem = f"The disk is full, so {self} is not complete. Free some space"
            else:
                problem = (
                    f"Cannot use {self}: {self._censor(str(error)).rstrip('.') or type(error).__name__}. Mend that"
                )
            raise RunError(
                f"{problem}, then run the same again (without overwrite): finished blocks are kept."
            ) from None

    def _censor(self, text: str) -> str:
        return text
