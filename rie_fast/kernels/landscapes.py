"""The built-in landscapes, whose pieces are known in closed form. `model/landscapes.py` declares them."""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels import elementary
from rie_fast.kernels.layout import OK
from rie_fast.kernels.linear import Linear
from rie_fast.kernels.newton import Newton
from rie_fast.kernels.pieces import confine, put

_FAR = 1e150  # the end of a piece that has none, finite so that it can bracket a root
_ABOVE_ZERO = 2.0**-1022


class Quadratic(Linear):
    def at(self, own: np.ndarray) -> "Quadratic":
        return Quadratic(own[0], 1.0 / own[0], 0.0)

    def survey(self, pieces: np.ndarray, row: np.ndarray, search: Any) -> int:
        put(pieces[1], -_FAR, _FAR, -math.inf, math.inf, 0.0, OK)
        return confine(self, pieces, 1, row)


class DoubleWell(Linear):
    def at(self, own: np.ndarray) -> "DoubleWell":
        return DoubleWell(own[0], 1.0 / own[0], own[1])

    def survey(self, pieces: np.ndarray, row: np.ndarray, search: Any) -> int:
        put(pieces[1], -_FAR, 0.0, -math.inf, self.k * self.a, -self.a, OK)
        put(pieces[2], _ABOVE_ZERO, _FAR, -self.k * self.a, math.inf, self.a, OK)
        return confine(self, pieces, 2, row)


class _Stiffness(NamedTuple):
    k: float


class Cosh(Newton, _Stiffness):
    def at(self, own: np.ndarray) -> "Cosh":
        return Cosh(own[0])

    def probe(self, q: float) -> tuple[float, float, float, float]:
        rise = elementary.coshm1(q)
        return 0.5 * self.k * q * q + rise, self.k * q + elementary.sinh(q), self.k + 1.0 + rise, 0.0

    def survey(self, pieces: np.ndarray, row: np.ndarray, search: Any) -> int:
        put(pieces[1], -710.0, 710.0, -math.inf, math.inf, 0.0, OK)
        return confine(self, pieces, 1, row)


class _Wells(NamedTuple):
    scale: float  # k/2a²
    a: float


class Quartic(Newton, _Wells):
    def at(self, own: np.ndarray) -> "Quartic":
        return Quartic(0.5 * own[0] / (own[1] * own[1]), own[1])

    def probe(self, q: float) -> tuple[float, float, float, float]:
        square = (q - self.a) * (q + self.a)
        scaled = self.scale * square
        return 0.25 * scaled * square, scaled * q, 3.0 * scaled + 2.0 * self.scale * self.a * self.a, 0.0

    def survey(self, pieces: np.ndarray, row: np.ndarray, search: Any) -> int:
        fold = self.a / math.sqrt(3.0)
        g = self.probe(-fold)[1]
        put(pieces[1], -_FAR, -fold, -math.inf, g, -self.a, OK)
        put(pieces[2], fold, _FAR, -g, math.inf, self.a, OK)
        return confine(self, pieces, 2, row)


BUILT_IN = {"quadratic": Quadratic, "double_well": DoubleWell, "cosh": Cosh, "quartic": Quartic}
