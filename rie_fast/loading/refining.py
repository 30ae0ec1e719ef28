"""Give shapes more nodes: where a response turns, at chosen times, or within every step."""

from collections.abc import Callable

import numpy as np

from rie_fast.loading.shapes import Shapes, between
from rie_fast.loading.turning import Turns, insert_levels
from rie_fast.model.outputs import Status

Curve = Callable[[np.ndarray], np.ndarray] | None
"""The shapes at rows of their clocks, unless they are straight between their nodes."""

_HALVINGS = 53  # of a step, which leave less than its rounding


def through(shapes: Shapes, levels: Turns, curve: Curve) -> Shapes:
    """With a node wherever each row passes one of its levels."""
    values, places = insert_levels(shapes.values, levels)
    steps = np.maximum(np.ceil(places).astype(int) - 1, 0)
    shares = places - steps
    if curve:
        rising = np.sign(between(shapes.values, steps, shares * 0 + 1) - between(shapes.values, steps, shares * 0))
        found = np.zeros_like(shares)
        for half in 0.5 ** np.arange(1, _HALVINGS + 1):
            found += half * (rising * (curve(between(shapes.clocks, steps, found + half)) - values) < 0)
        shares = np.where(places % 1 > 0, found, shares)
    rates = np.take_along_axis(shapes.rates, steps[:, 1:], 1) / abs(np.diff(shares) + np.diff(steps))
    status = np.where(shapes.status == Status.ok, levels.status, shapes.status)
    return Shapes(values, status, rates, between(shapes.clocks, steps, shares))


def with_clocks(shapes: Shapes, clocks: np.ndarray, curve: Curve) -> Shapes:
    """With a node at each of these, after any that is there already."""
    clocks = np.clip(clocks, shapes.clocks[:, :1], shapes.clocks[:, -1:])
    rows = zip(clocks, shapes.clocks, shapes.values, strict=True)
    values = np.array([np.interp(*row) for row in rows])
    if curve:
        known = np.array([np.isin(new, old) for new, old in zip(clocks, shapes.clocks, strict=True)])
        values = np.where(known, values, curve(clocks))
    clocks, values = np.hstack([shapes.clocks, clocks]), np.hstack([shapes.values, values])
    order = np.argsort(clocks, axis=1, kind="stable")
    return Shapes.at_clocks(np.take_along_axis(values, order, 1), shapes.status, np.take_along_axis(clocks, order, 1))


def subdivided(shapes: Shapes, parts: int, curve: Curve) -> Shapes:
    """With each step cut into so many equal ones."""
    count = np.arange((shapes.values.shape[1] - 1) * parts + 1)[None]
    steps = np.maximum(count - 1, 0) // parts
    shares = (count - steps * parts) / parts
    clocks, values = between(shapes.clocks, steps, shares), between(shapes.values, steps, shares)
    rates = shapes.rates.repeat(parts, axis=1) * parts
    if curve:
        inside = (count % parts > 0) & np.pad(rates < np.inf, ((0, 0), (1, 0)))
        values = np.where(inside, curve(clocks), values)
    return Shapes(values, shapes.status, rates, clocks)
