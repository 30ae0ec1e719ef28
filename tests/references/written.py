"""Seeded landscapes as people write them: mixtures of Gaussians, logistic steps, fractional powers and Hill terms.

Each comes as a formula in units of its own, and as F and g in a reduced state x of order 1, evaluated stably by SciPy.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logsumexp, softmax


@dataclass
class Written:
    """q = origin + length·x, and the formula is energy·F(x)."""

    origin: float
    length: float
    energy: float
    terms: list = field(default_factory=list)  # the text, F and g of each
    parameters: dict = field(default_factory=dict)
    wells: list = field(default_factory=lambda: [0.0])
    positive: bool = False  # it is defined only for x >= 0

    def name(self, value):
        self.parameters[name := f"p{len(self.parameters)}"] = float(value)
        return name

    def place(self, x):
        return self.name(self.origin + self.length * x)

    @property
    def distance(self):
        return f"(q - {self.place(0)})" if self.origin else "q"

    @property
    def formula(self):
        return f"{self.energy!r}*({' + '.join(text for text, _, _ in self.terms)})"

    def F(self, x):
        return sum(F(np.asarray(x, float)) for _, F, _ in self.terms)

    def g(self, x):
        return sum(g(np.asarray(x, float)) for _, _, g in self.terms)


def _bowl(own, rng):
    k = rng.uniform(0.7, 2)
    own.terms.append((f"{own.name(k / own.length**2)}*{own.distance}^2/2", lambda x: k * x**2 / 2, lambda x: k * x))


def _mixture(own, rng):
    n = rng.integers(2, 5)
    centres, weights = np.sort(rng.uniform(0, 3, n)), rng.dirichlet(np.ones(n))
    widths = 10 ** rng.uniform(-1.8, -0.8) * (rng.uniform(0.6, 1.6, n) if rng.random() < 0.5 else np.ones(n))
    depth, normalised = widths.max() ** 2 * rng.uniform(1, 10), rng.random() < 0.5
    peaks = []
    for centre, weight, width in zip(centres, weights, widths, strict=True):
        sigma = own.name(width * own.length)
        peak = f"{own.name(weight)}*exp(-(q - {own.place(centre)})^2/(2*{sigma}^2))"
        peaks.append(f"{peak}/({sigma}*sqrt(2*pi))" if normalised else peak)

    def logs(x):
        return np.log(weights / widths**normalised) - ((x[..., None] - centres) / widths) ** 2 / 2

    def g(x):
        return depth * (softmax(logs(x), axis=-1) * (x[..., None] - centres) / widths**2).sum(axis=-1)

    own.terms.append((f"-{own.name(depth)}*log({' + '.join(peaks)})", lambda x: -depth * logsumexp(logs(x), -1), g))
    own.wells = list(centres)


def _logistic(own, rng):
    height, centre, width = rng.uniform(-1.5, 1.5), rng.uniform(0.2, 2), 10 ** rng.uniform(-2.7, -0.7)
    z = f"(q - {own.place(centre)})/{own.name(width * own.length)}"
    text = rng.choice([f"1/(1 + exp(-{z}))", f"exp({z})/(1 + exp({z}))", f"(1 + exp(-{z}))^-1"])

    def g(x):
        return height / width * expit((x - centre) / width) * expit((centre - x) / width)

    own.terms.append((f"{own.name(height)}*{text}", lambda x: height * expit((x - centre) / width), g))


def _size(x):
    return np.maximum(np.abs(x), 1e-200)


def _power(own, rng):
    height, n = rng.uniform(0.2, 1), rng.choice([0.5, rng.uniform(0.3, 0.75), rng.uniform(1.1, 2.5)])
    whole_line = rng.random() < 0.4
    own.positive |= not whole_line
    base = f"abs({own.distance})" if whole_line else own.distance
    text = f"sqrt({base})" if n == 0.5 else f"{base}^{own.name(n)}"

    def g(x):
        return height * n * np.where(x < 0, -1, 1) * _size(x) ** (n - 1)

    own.terms.append((f"{own.name(height / own.length**n)}*{text}", lambda x: height * np.abs(x) ** n, g))


def _hill(own, rng):
    height, half = rng.uniform(0.3, 1.5), 10 ** rng.uniform(-0.7, 0.3)
    n = rng.choice([1, 2, 4, rng.uniform(0.3, 0.75), rng.uniform(1, 8), rng.uniform(20, 120)])
    height *= rng.choice([1, -1]) if n >= 1 else 1
    x, K, power = own.distance, own.name(half * own.length), f"{n:g}" if n in (2, 4) else own.name(n)
    forms = [
        f"{x}^{power}/({K}^{power} + {x}^{power})",
        f"1/(1 + ({K}/{x})^{power})",
        f"({x}/{K})^{power}/(1 + ({x}/{K})^{power})",
        f"(1 - 1/(1 + ({x}/{K})^{power}))",
    ]
    own.positive = True

    def odds(x):
        return n * np.log(_size(x) / half)

    def g(x):
        return height * n / _size(x) * expit(odds(x)) * expit(-odds(x))

    own.terms.append((f"{own.name(height)}*{rng.choice(forms)}", lambda x: height * expit(odds(x)), g))


def random_written(rng):
    length, energy = 10 ** rng.uniform(-9, 9, 2) if rng.random() < 0.7 else (1.0, 1.0)
    own = Written(0.0, float(length), float(energy))
    kinds = list(rng.choice([_mixture, _logistic, _power, _hill], rng.integers(1, 3)))
    if not {_power, _hill} & {*kinds} and rng.random() < 0.5:  # floats cannot hold the tip of a cusp far from 0
        own.origin = float(length * rng.uniform(-100, 100))
    for kind in kinds if _mixture in kinds else [_bowl, *kinds]:
        kind(own, rng)
    return own
