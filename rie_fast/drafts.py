"""Write a user's file so that a failure loses nothing."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rie_fast.errors import StudyError

FLAG, ARGUMENT = "add --overwrite", "pass overwrite=True"  # how a user allows a file to be replaced


def check_target(path: Path, overwrite: bool, how: str) -> None:
    if path.is_dir():
        raise StudyError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise StudyError(f"{path} exists already. Choose another name, or {how}.")
    if not (path.resolve().parent.is_dir() and os.access(path.resolve().parent, os.W_OK)):
        raise StudyError(f"Cannot write in {path.parent}. Make that folder, or use another.")


@contextmanager
def writing(path: Path, overwrite: bool, how: str) -> Iterator[Path]:
    """A draft that takes the place of `path` only when it is whole."""
    check_target(path, overwrite, how)
    try:
        folder = tempfile.TemporaryDirectory(prefix=".rie-", dir=path.resolve().parent)
    except OSError as error:
        raise StudyError(f"Cannot write in {path.parent}: {error.strerror}. Use another folder.") from None
    with folder:
        yield (draft := Path(folder.name, f"draft{path.suffix.lower()}"))
        check_target(path, overwrite, how)
        draft.replace(path.resolve())
