"""What people write for a formula from other habits, and what to write here."""

import re
import unicodedata

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_POWER = re.compile(r"(.*?)([⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+)(.*)")
_SYMBOLS = {"ρ": "rho", "ε": "epsilon", "ϵ": "epsilon", "λ": "lam", "π": "pi", "ℓ": "ell", "∞": "inf"}

CONDITIONS = frozenset("< > <= >= ≤ ≥ = ? ! & | and or if else sign sgn heaviside step where ifelse piecewise".split())  # noqa: SIM905
FILE_NAME = re.compile(r"[^*^()]*\.(csv|tsv|txt|dat|xlsx|xlsm|xls)", re.IGNORECASE)


def for_a_condition(key: str) -> str:
    if key.startswith("observables."):
        return (
            "An observable compares with <, <=, > or >=, which give 1 or 0. For 'and' multiply, and for 'or' use max."
        )
    if key != "protocol":
        return "A formula has no conditions or steps. Make its corners with min, max or abs."
    return (
        "A formula has no conditions or steps. For a dose D that lasts until the time d, use stages: "
        'protocol = { stages = [{ hold = "D", duration = "d" }, { hold = 0, duration = 10 }] }.'
    )


def for_a_name(name: str) -> str:
    """A sentence on how to spell a name that nothing knows, or "" if it looks meant."""
    if name == "e":
        return "For a power of e, write exp(...)."
    if power := _POWER.fullmatch(name):
        return f"Write the power as {power[1]}^{power[2].translate(_SUPERSCRIPTS)}{'*' * bool(power[3])}{power[3]}."
    spelt = "".join(_SYMBOLS.get(letter) or unicodedata.normalize("NFKC", letter) for letter in name)
    return f"Spell it {spelt}." if spelt != name and spelt.isascii() else ""
