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

DRAFT = re.compile(r"\.[0-9a-f]{16}\.partial$")  # the ending of a file that is still being written


def _unless_absent(error: OSError) -> None:
    """A folder that may not be read must not pass for an empty one."""
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


class Location:
    """A folder. `Location(url)` gives the subclass for object stores."""

    def __new__(cls, store: Any = None, options: Mapping[str, Any] | None = None) -> "Location":
        remote = isinstance(store, str) and "://" in store and not store.startswith("file://")
        return super().__new__(_Remote if remote else cls)

    def __init__(self, store: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(store, str | os.PathLike) or not os.fspath(store):
            raise StudyError("store must be a folder's path or a URL, such as 'scan.zarr'.")
        self.name = os.fspath(store)
        if re.match(r"\w{2,}:/[^/]", self.name):  # what pathlib makes of a URL
            raise StudyError(
                "store looks like a URL with a slash missing. Give it as text, such as 's3://bucket/a.zarr'."
            )
        self._path = Path(self.name.removeprefix("file://")).expanduser().absolute()

    def __repr__(self) -> str:
        return self.name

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
            if exclusive:
                with suppress(OSError):  # it is there already, or this file system has no links
                    os.link(draft, path)
            if not (exclusive and path.exists()):
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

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

        folder = os.open(self._path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                raise RunError(f"Another run is writing {self}. Wait for it to end, or stop it.") from None
            except OSError:  # some network file systems have no locks
                locked = False
            yield locked
        finally:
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


class _Remote(Location):
    _FAILURES = (Exception,)  # each client library has its own

    def __init__(self, store: str, options: Mapping[str, Any] | None = None) -> None:
        scheme = store.partition("://")[0]
        if re.search(r"://[^/]*:.*@|\?", store):
            raise StudyError("The store's URL holds credentials or a query. Pass those in storage_options.")
        self.name, self._options = store.rstrip("/"), dict(options or {})
        try:
            self._open()
        except ImportError:
            package = "rie-fast's s3 extra" if scheme == "s3" else f"fsspec's package for {scheme}"
            raise StudyError(f"{self} needs {package}. Install it.") from None
        except (ValueError, TypeError) as error:
            raise StudyError(f"Cannot use {self}: {self._censor(str(error))}. Check the URL.") from None

    def _open(self) -> tuple[Any, str]:
        import fsspec

        # Another run, or a worker, changes the store behind any listing that could be kept.
        return fsspec.core.url_to_fs(self.name, **self._options | {"use_listings_cache": False})

    def files(self, prefix: str = "") -> Iterator[str]:
        files, root = self._open()
        return (path[len(root) + 1 :] for path in files.find(f"{root}/{prefix}".rstrip("/")))

    def is_vacant(self) -> bool:
        files, root = self._open()
        return not files.find(root)

    def has(self, key: str) -> bool:
        files, root = self._open()
        return files.isfile(f"{root}/{key}")

    def read(self, key: str) -> bytes | None:
        files, root = self._open()
        try:
            return files.cat_file(f"{root}/{key}")
        except FileNotFoundError:
            return None

    def write(self, key: str, data: bytes, exclusive: bool = False) -> None:
        files, root = self._open()
        if exclusive:
            with suppress(OSError):  # it is there already, or this server has no conditional puts
                files.pipe_file(f"{root}/{key}", data, mode="create")
        if not (exclusive and self.has(key)):
            files.pipe_file(f"{root}/{key}", data)

    def delete(self, key: str) -> None:
        files, root = self._open()
        for path in files.find(f"{root}/{key}"):
            files.rm_file(path)

    @contextmanager
    def lock(self) -> Iterator[bool]:
        yield False

    def _censor(self, text: str) -> str:
        values = list(self._options.values())
        for value in values:
            if isinstance(value, Mapping):
                values += value.values()
        for secret in sorted((str(value) for value in values if not isinstance(value, bool)), key=len, reverse=True):
            if len(secret) > 3:
                text = text.replace(secret, "***")
        return text
