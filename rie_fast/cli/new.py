"""`rie new`"""

import json
import os
import shlex
import subprocess
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from rie_fast.errors import StudyError


def new(
    file: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    fit: Annotated[bool, typer.Option("--fit", help="Write a study to fit, and a synthetic table beside it.")] = False,
) -> None:
    """Write a commented study that runs as it is."""
    texts = {file: _template("template.toml")}
    if fit:
        table = file.parent / f"{file.stem}_synthetic.csv"
        study = _template("template_fit.toml").replace('"synthetic.csv"', json.dumps(table.name, ensure_ascii=False))
        texts = {file: study, table: _template("template_fit.csv")}
    try:
        if any(map(os.path.lexists, texts)):
            raise FileExistsError
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as target:
                target.write(text)
    except OSError as error:
        path = next(filter(os.path.lexists, texts), file)
        cause = "it exists already" if path.exists() else error.strerror
        raise StudyError(f"Cannot write {path}: {cause}. Choose another name, as in `rie new mine.toml`.") from None
    quoted = subprocess.list2cmdline([file]) if os.name == "nt" else shlex.quote(str(file))
    command = "fit" if fit else "run"
    print(f"Wrote {' and '.join(map(str, texts))}. Edit it, or {command} it as it is: rie {command} {quoted}")


def _template(name: str) -> str:
    return files("rie_fast.cli").joinpath(name).read_text(encoding="utf-8")
