"""A cube at a URL: in an object store, or on a web server."""

import errno
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rie_fast.errors import StudyError
from rie_fast.storage.arrays import lookup
from rie_fast.storage.location import Location

_PAUSES = (0.1, 0.3, 1.0, 3.0)  # in seconds, before each new try


def _create(files: Any, path: str, data: bytes) -> None:
    """S3 answers 409 while another request for the key is under way, and asks its clients to try again."""
    for pause in (*_PAUSES, None):
        try:
            return files.pipe_file(path, data, mode="create")
        except OSError as error:
            code = lookup(getattr(error.__cause__, "response", None), "Error", "Code")
            if pause is None or not (code == "ConditionalRequestConflict" or error.errno == errno.EBUSY):
                raise
            time.sleep(pause)


class Remote(Location):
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

    @property
    def address(self) -> str:
        files, root = self._open()
        return f"{files.unstrip_protocol(root).rstrip('/')}/"

    def files(self, prefix: str = "") -> Iterator[str]:
        files, root = self._open()
        found = files.find(f"{root}/{prefix}".rstrip("/"))
        keys = (path.removeprefix(root).removeprefix("/") for path in found)
        return (key for key in keys if key and not key.endswith("/"))

    def is_vacant(self) -> bool:
        """A console's "create folder" leaves an empty object as a marker, which holds nothing."""
        files, root = self._open()
        found = files.find(root, detail=True).items()
        return all(entry.get("size") == 0 and (path == root or path.endswith("/")) for path, entry in found)

    def has(self, key: str) -> bool:
        files, root = self._open()
        try:
            return files.info(f"{root}/{key}")["type"] == "file"  # `isfile` is false on any error
        except FileNotFoundError:
            return False

    def read(self, key: str) -> bytes | None:
        files, root = self._open()
        try:
            return files.cat_file(f"{root}/{key}")
        except FileNotFoundError:
            return None

    def write(self, key: str, data: bytes, exclusive: bool = False) -> None:
        files, root = self._open()
        path = f"{root}/{key}"
        if not exclusive:
            files.pipe_file(path, data)
        elif self.read(key) is None:  # some clients and servers ignore the condition
            try:
                _create(files, path, data)
            except (OSError, NotImplementedError) as error:
                if self.read(key) is not None:
                    return
                if isinstance(error, OSError) and error.errno != errno.ENOSYS:
                    raise
                files.pipe_file(path, data)  # the server says that it has no conditional puts, and no such file

    def sync(self) -> None:
        """A request that has returned is stored."""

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


class Web(Remote):
    """A server need not list its folders, and fsspec takes any of its errors for a missing file."""

    def files(self, prefix: str = "") -> Iterator[str]:
        from aiohttp import ClientResponseError

        try:
            return super().files(prefix)
        except ClientResponseError:
            return iter(())

    def is_vacant(self) -> bool:
        return not any(self.files())

    def has(self, key: str) -> bool:
        files, root = self._open()
        try:
            files.info(f"{root}/{key}")
        except FileNotFoundError:
            return self.read(key) is not None  # which raises, unless the server says that it is not there
        return True
