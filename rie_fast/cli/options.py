"""Arguments that several commands share."""

import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from rie_fast.errors import StudyError

Built = TypeVar("Built")

_TABLES = ("protocol", "times", "observables", "population")  # whose entries may be set one by one, as population.cells
_ALSO_PARAMETERS = ("times", "observables", "population")  # keys whose names a study may give to a parameter

Store = Annotated[str, typer.Argument(metavar="STORE", help="A cube's folder or URL.")]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a key.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Threads. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Draw no picture.")]
StorageOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--storage-option",
        metavar="NAME=VALUE",
        help="An option for an object store, such as endpoint_url. Keep credentials in the environment.",
    ),
]


def assignments(texts: list[str] | None, flag: str) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is read as TOML, or else as a number, or else it is text."""
    found: dict[str, Any] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise StudyError(f"{flag} takes NAME=VALUE, with something on each side of the '='.")
        if name in found:
            raise StudyError(f"{flag} gives '{name}' twice. Give it once.")
        found[name] = _value(value)
    return found


def with_changes(file: Path, texts: list[str] | None, build: Callable[..., Built]) -> Built:
    """`build` with the keys that `--set` changes in a study file. A name that may be a parameter is one if it can."""
    from rie_fast.model.keys import KEYS
    from rie_fast.model.toml import read_toml

    changed = assignments(texts, "--set")
    for name in [name for name in changed if name.partition(".")[0] in _TABLES and "." in name]:
        key, *path, last = name.split(".")
        if key not in changed:
            changed[key] = read_toml(file.expanduser()).get(key, {})
        table = changed[key]
        for part in path:
            table = table.setdefault(part, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict):
            raise StudyError(f"--set {name}: the study has no such table. Set {key} as a whole.")
        table[last] = changed.pop(name)
    keys = {key for key in KEYS if key in changed and key != "parameters"}

    def built(keys: set[str]) -> Built:
        parameters = {name: value for name, value in changed.items() if name not in keys}
        return build(**{key: changed[key] for key in keys}, **({"parameters": parameters} if parameters else {}))

    if doubtful := keys.intersection(_ALSO_PARAMETERS):
        with suppress(StudyError):
            return built(keys - doubtful)
        written = read_toml(file.expanduser()).get("parameters")
        keys -= doubtful.intersection(written if isinstance(written, dict) else ())
    return built(keys)


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)
    except ValueError:
        return text
