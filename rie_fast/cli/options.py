"""Arguments that several commands share."""

import tomllib
from typing import Annotated, Any

import typer

from rie_fast.errors import StudyError

Store = Annotated[str, typer.Argument(metavar="STORE", help="A cube's folder or URL.")]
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


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)
    except ValueError:
        return text
