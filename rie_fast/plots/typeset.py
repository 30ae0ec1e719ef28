"""Formulas and users' names as Matplotlib mathtext. It is built from the parsed program, never from raw text."""

import math
import re
from typing import NamedTuple

from rie_fast.formulas.parse import Formula
from rie_fast.model.parameters import PARAMETERS

_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega ell"
_LETTERS = {name: f"\\{name} " for name in _GREEK.split()}
_SYMBOL = re.compile(rf"({'|'.join(_LETTERS)}|[A-Za-z])(?:_?([0-9]+)|_([A-Za-z0-9]+))?")
_SUM, _QUOTIENT, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each binds


class _Term(NamedTuple):
    text: str
    binding: int

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def symbol(name: str) -> str:
    """A letter with its subscript, as in `ell_m` or `k2`. Any other name has no symbol."""
    if not (match := _SYMBOL.fullmatch(name)):
        return ""
    letter, subscript = _LETTERS.get(match[1], match[1]), match[2] or match[3]
    return rf"{letter}_\mathrm{{{subscript}}}" if subscript else letter


def _name(name: str) -> _Term:
    upright = name.replace("_", r"\_")
    return _Term((PARAMETERS[name].symbol if name in PARAMETERS else symbol(name)) or rf"\mathrm{{{upright}}}", _ATOM)


def _number(value: float) -> _Term:
    if value == math.pi:
        return _Term(r"\pi ", _ATOM)
    digits, _, exponent = f"{value:.6g}".partition("e")
    text = rf"{digits}\times 10^{{{int(exponent)}}}" if exponent else digits
    return _Term(text, _SUM if value < 0 else _QUOTIENT if exponent else _ATOM)


def _operation(op: str, a: _Term, b: _Term | None = None) -> _Term:
    if b is None:
        texts = {"abs": f"|{a.text}|", "sqrt": rf"\sqrt{{{a.text}}}"}
        if op == "neg":
            return _Term(f"{{-}}{a.at_least(_QUOTIENT)}", _SUM)
        return _Term(texts.get(op, rf"\mathrm{{{op}}}({a.text})"), _ATOM)
    if op in ("+", "-"):
        return _Term(f"{a.text} {op} {b.at_least(_QUOTIENT)}", _SUM)
    if op == "*":
        right = b.at_least(_PRODUCT)
        return _Term(a.at_least(_PRODUCT) + (r"\cdot " if right[0].isdigit() else r"\,") + right, _PRODUCT)
    if op == "/":
        return _Term(f"{a.at_least(_QUOTIENT)}/{b.at_least(_POWER)}", _QUOTIENT)
    if op == "^":
        return _Term(f"{a.at_least(_ATOM)}^{{{b.text}}}", _POWER)
    return _Term(rf"\mathrm{{{op}}}({a.text}, {b.text})", _ATOM)


def formula(source: Formula) -> str:
    """With no dollar signs around it. Empty if Matplotlib cannot set it, as with some letters or deep nesting."""
    from matplotlib.mathtext import MathTextParser

    terms: list[_Term] = []
    for op, value, args in source.program:
        leaf = _name if op == "name" else _number
        terms.append(_operation(op, *(terms[i] for i in args)) if args else leaf(value))
    text = terms[-1].text
    try:
        MathTextParser("path").parse(f"${text}$")
    except (ValueError, RecursionError):
        return ""
    return text
