"""`rie new`"""

import os
import shlex
import subprocess
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from rie_fast.errors import StudyError


def new(file: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml")) -> None:
    """Write a commented study that runs as it is."""
    text = files("rie_fast.cli").joinpath("template.toml").read_text(encoding="utf-8")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as target:
            target.write(text)
    except OSError as error:
        cause = "it exists already" if file.exists() else error.strerror
        raise StudyError(f"Cannot write {file}: {cause}. Choose another name, as in `rie new mine.toml`.") from None
    quoted = subprocess.list2cmdline([file]) if os.name == "nt" else shlex.quote(str(file))
    print(f"Wrote {file}. Edit it, or run it as it is: rie run {quoted}")
