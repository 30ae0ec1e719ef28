"""Write a user's file so that a failure loses nothing."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rie_fast.errors import RunError, StudyError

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
    # Not a `TemporaryDirectory`: on Windows, a file that is made in one can be read by its owner alone.
    folder = path.resolve().with_name(f".rie-{os.urandom(8).hex()}")
    try:
        folder.mkdir()
    except OSError as error:
        raise StudyError(f"Cannot write in {path.parent}: {error.strerror}. Use another folder.") from None
    try:
        yield (draft := folder / f"draft{path.suffix.lower()}")
        check_target(path, overwrite, how)
        _replace(draft, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _replace(draft: Path, path: Path) -> None:
    try:
        draft.replace(path.resolve())
    except PermissionError:
        raise RunError(
            f"Cannot replace {path}. Close it in any program that has it open, or use another name."
        ) from None
