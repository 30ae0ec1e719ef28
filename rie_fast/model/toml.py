"""Read a study's TOML. A refusal quotes the line, and mends it where a common slip explains it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rie_fast.errors import StudyError
from rie_fast.tables.text import read_text

MAX_FILE_BYTES = 16 * 2**20
_LONGEST_QUOTE = 200

# Each slip, its mending, and the rule that it breaks.
_SLIPS = (
    (r"[“”„″‘’]", '"', "Quotes must be straight"),
    (r"[−–—]", "-", "A minus sign must be a plain hyphen"),
    (r"\u00a0", " ", "Spaces must be plain ones"),
    (r"(?<![\w.\"'])\.(?=\d)", "0.", "A number needs a digit before its point"),
    (r"(?<=\d)\.(?![\w.\"'])", ".0", "A number needs a digit after its point"),
    (r"(?<=[=\[, ])(True|False)\b", lambda word: word[1].lower(), "true and false are in lower case"),
    (r"(?<=\w)\s*:(?=\s)", " =", "A key takes its value with ="),
    (r"(=\s*-?\d+),(\d+\s*(#|$))", r"\1.\2", "A decimal has a point, and a list has brackets"),
    (r"(=\s*)(-?[\d.]+(?:\s*,\s*-?[\d.]+)+)", r"\1[\2]", "A list needs brackets"),
    (r"(?<=[\[,])(\s*)(?!(?:true|false|inf|nan)\b)([^\W\d]\w*)(?=\s*[,\]])", r'\1"\2"', "Text needs quotes"),
    (r"^([^=]*=\s*)([^\s\"'\[{#][^\"#]*?)\s*(?=#|$)", r'\1"\2"', "Text, and so a formula, needs quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    if path.suffix == ".zarr" or (path / "zarr.json").is_file():
        raise StudyError(
            f"{path} is a cube, not a study file. To compute or resume it, run the study's .toml file. "
            "To look at it, use `rie info` or `rie plot`, or rie.open_cube in Python."
        )
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.removesuffix("\n").split("\n")
        cause = str(error).replace("end of document", f"line {len(lines)}, the last")
        place = re.search(r"at line (\d+)", cause)
        line = lines[min(int(place[1]), len(lines)) - 1].strip()[:_LONGEST_QUOTE] if place else ""
        raise StudyError(f"{path} is not valid TOML: {cause}.\n    {line}\n{_advice(line)}") from None
    except RecursionError:
        raise StudyError(f"{path} nests its lists or tables too deeply. Flatten them.") from None
    except ValueError as error:
        raise StudyError(f"{path}: {error}") from None


def _advice(line: str) -> str:
    rules: list[str] = []
    for slip, mending, rule in _SLIPS:
        if not _is_toml(line) and (mended := re.sub(slip, mending, line)) != line:  # type: ignore[call-overload]
            line, rules = mended, [*rules, rule]
    return f"{'. '.join(rules)}. Write:\n    {line}" if rules and _is_toml(line) else "Mend that line."


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (ValueError, RecursionError):
        return False
    return True
