"""When two labels are one, and when they are so nearly alike that one may be a slip."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

Label = str | float
"""A value of a column that names a group. It is a number if all in its column are."""

ROUNDING = 1e-14  # relative. A computed 0.30000000000000004 is a typed 0.3
_UNLIKE = ("<super>", "<sub>", "<fraction>", "<circle>", "<font>")  # Unicode's equivalents that do not print alike
# Cyrillic and Greek letters that have the shape of Latin ones, dashes, and the sign for an increment.
_TWINS = str.maketrans("АВЕКМНОРСТХаеорсухΑΒΕΖΗΙΚΜΝΟΡΤΥΧο‐‑‒–−∆", "ABEKMHOPCTXaeopcyxABEZHIKMNOPTYXo-----Δ")
_MIDNIGHT = re.compile(r"(?<=\d{4}-\d\d-\d\d)[T ]00:00:00$")  # which a spreadsheet does not show after a date
_JOINT = re.compile(r"(?<=[^\W\d])[ _.-](?=\w)|(?<=\d)[ _.-](?=[^\W\d])")


def spelt(label: Label) -> str:
    """A label as it stands in a name such as `rho[0.5]`."""
    return label if isinstance(label, str) else repr(float(label) + 0.0).removesuffix(".0")


@lru_cache(maxsize=2**16)
def printed(label: str) -> str:
    """One spelling for all that print alike."""
    if not label.isascii():
        label = "".join(
            sign if unicodedata.decomposition(sign).startswith(_UNLIKE) else unicodedata.normalize("NFKC", sign)
            for sign in label
            if unicodedata.category(sign) != "Cf"  # such as a space of no width
        )
        label = unicodedata.normalize("NFC", label).translate(_TWINS)
    return _MIDNIGHT.sub("", " ".join(label.split()))


def loosely(label: str) -> str:
    """Without its case, and without what joins its words. Labels that share this are nearly alike."""
    return _JOINT.sub("", printed(printed(label).casefold()))


def matches(label: Label, wanted: Label) -> bool:
    """Whether a label is one that a study names. TOML's keys are always text, and its true is a table's TRUE."""
    if isinstance(label, str) and isinstance(wanted, str):
        return printed(label) == printed(wanted) or label.lower() == wanted.lower() in ("true", "false")
    try:
        return _equal(float(label), float(wanted))
    except ValueError:
        return False


def _equal(one: float, other: float) -> bool:
    """Two whole numbers, such as barcodes, must be exactly so."""
    return one == other or (math.isclose(one, other, rel_tol=ROUNDING) and bool(one % 1 or other % 1))


def spellings(labels: Iterable[str]) -> dict[str, str]:
    """For each label, the first that prints like it."""
    first: dict[str, str] = {}
    return {label: first.setdefault(printed(label), str(label)) for label in dict.fromkeys(labels)}


def rounded(numbers: Iterable[float]) -> dict[float, float]:
    """For each number, the shortest of those that equal it but for rounding."""
    runs: list[list[float]] = []
    for number in sorted(set(numbers)):
        if runs and _equal(runs[-1][0], number):
            runs[-1].append(number)
        else:
            runs.append([number])
    return {number: min(run, key=lambda own: len(repr(own))) for run in runs for number in run}


def nearly_alike(labels: Iterable[str]) -> tuple[str, str] | None:
    first: dict[str, str] = {}
    pairs = ((first.setdefault(loosely(label), label), label) for label in labels)
    return next((pair for pair in pairs if pair[0] != pair[1]), None)
