"""A cube in a zip file, which can only be read."""

import os
import zlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from rie_fast.errors import StudyError
from rie_fast.storage.location import Location

_KEPT_OPEN = 8


@lru_cache(_KEPT_OPEN)
def _contents(path: Path, _state: tuple[int, ...]) -> tuple[ZipFile, dict[str, str]]:
    """The open file, and each key's name in it. The cube may lie at its top, or in a folder that was zipped whole."""
    archive = ZipFile(path)
    names = [name for name in archive.namelist() if not name.endswith("/")]
    roots = [name.removesuffix("zarr.json") for name in names if name.rpartition("/")[2] == "zarr.json"]
    root = min(roots, key=len, default="")
    if not all(other.startswith(root) for other in roots):
        raise StudyError(f"{path} holds several stores. Unzip it, and open one of them.")
    return archive, {name.removeprefix(root): name for name in names if name.startswith(root)}


class Archive(Location):
    def _open(self) -> tuple[ZipFile, dict[str, str]]:
        if not self._path.exists():
            raise StudyError(f"{self}: there is nothing there. Check the path.")
        stat = self._path.stat()
        try:  # a forked child would share the position in the file
            return _contents(self._path, (os.getpid(), stat.st_ino, stat.st_mtime_ns, stat.st_size))
        except BadZipFile:
            raise StudyError(f"{self} is not a whole zip file. Copy or zip it again.") from None

    def check_writable(self) -> None:
        folder = self.name[: -len(".zip")]
        raise StudyError(
            f"{self} names a zip file, which a run cannot write. Use a folder such as {folder}, and zip it afterwards."
        )

    def files(self, prefix: str = "") -> Iterator[str]:
        return (key for key in self._open()[1] if not prefix or key.startswith(f"{prefix}/"))

    def is_vacant(self) -> bool:
        return not self._open()[1]

    def has(self, key: str) -> bool:
        return key in self._open()[1]

    def read(self, key: str) -> bytes | None:
        archive, names = self._open()
        try:
            return archive.read(names[key]) if key in names else None
        except (BadZipFile, zlib.error, EOFError):
            return b""  # damaged, as its reader will find
        except RuntimeError as error:  # a password, or a compression that Python lacks
            raise StudyError(f"Cannot read {self}: {error}. Unzip it, and open the folder.") from None
