"""One semismooth Newton iteration for a step of coupled marks, with no branch, for each dissipation.

The step is a move d from the last state. About the guess, the force on the marks is taken as `force - matrix·d`, and
the iteration gives the move at which friction and the bounds bear that force.
"""

import math
from functools import reduce
from operator import add
from typing import NamedTuple

from rie_fast.formulas.coupled.algebra import (
    Factors,
    Matrix,
    Vector,
    below,
    difference,
    dot,
    either,
    eliminate,
    every,
    less_times,
    minus,
    plus,
    same,
    unless,
    where,
)
from rie_fast.formulas.graph import Line, clamp, equal, larger, less, smaller

_NEAR = 0.1  # of its length: a guess that is further out gets no correction of second order


class Mark(NamedTuple):
    """What holds one mark. `low` and `high` limit its move, and may be infinite numbers."""

    up: Line
    down: Line
    low: Line
    high: Line
    stiffness: Line  # a positive stand-in for its diagonal entry of the matrix
    tolerance: Line  # a smaller force is rounding

    @property
    def bounded(self) -> bool:
        return not self.high.is_number(math.inf)

    def within(self, excess: Line) -> Line:
        """The part of a force that moves the mark before it meets a bound."""
        return clamp(excess, self.stiffness * self.low, self.stiffness * self.high) if self.bounded else excess

    def held(self, excess: Line) -> tuple[Line, Line]:
        """The flag that this force does not take the mark to a bound, and the move if it does."""
        if not self.bounded:
            return excess.graph.line(1.0), excess.graph.line(0.0)
        least, most = self.stiffness * self.low, self.stiffness * self.high
        return every([below(least, excess), below(excess, most)]), less(
            excess, most, less(least, excess, 0.0, self.low), self.high
        )


class Iterate(NamedTuple):
    move: Vector
    positive: Line  # the flag that the matrix is positive definite on the marks that move
    balanced: Line  # the flag that the right marks were taken as stuck or as held by a bound
    residual: Line


def _solve(factors: Factors, matrix: Matrix, force: Vector, fixed: Vector) -> Vector:
    """The move of the free marks, while the others make their `fixed` ones."""
    move = factors.solve(less_times(force, matrix, fixed))
    return [d if other.is_number(0) else d + other for d, other in zip(move, fixed, strict=True)]


def _trials(marks: list[Mark], matrix: Matrix, force: Vector, move: Vector) -> Vector:
    """The force on each mark if it alone took its move back."""
    left = less_times(force, matrix, move)
    return [plus(f, mark.stiffness, d) for mark, f, d in zip(marks, left, move, strict=True)]


def separate(marks: list[Mark], matrix: Matrix, force: Vector, guess: Vector) -> Iterate:
    """A mark flows if its trial force passes a threshold, and the excess is then its stiffness times its move."""
    frictions, free, fixed = [], [], []
    for mark, trial in zip(marks, _trials(marks, matrix, force, guess), strict=True):
        frictions.append(clamp(trial, -mark.down, mark.up))
        flows = below(mark.tolerance, abs(trial - frictions[-1]))
        inside, to_bound = mark.held(trial - frictions[-1])
        free.append(every([flows, inside]))
        fixed.append(to_bound)
    factors = eliminate(matrix, free)
    move = _solve(factors, matrix, difference(force, frictions), fixed)
    residuals = [
        abs(minus(mark.within(trial - clamp(trial, -mark.down, mark.up)), mark.stiffness, d))
        for mark, trial, d in zip(marks, _trials(marks, matrix, force, move), move, strict=True)
    ]
    balanced = every(below(r, mark.tolerance) for r, mark in zip(residuals, marks, strict=True))
    return Iterate(move, factors.positive, balanced, reduce(larger, residuals))


def ball(marks: list[Mark], matrix: Matrix, force: Vector, guess: Vector) -> Iterate:
    """Friction is ρu for the direction u of the move, and its derivative is κ(I - uuᵀ), with κ = ρ over the length."""
    rho, pushing = marks[0].up, []
    for mark, f in zip(marks, force, strict=True):
        f = larger(abs(f) - (mark.up - rho + 0.5 * mark.tolerance), 0.0).apply("copysign", f)
        pushing.append(equal(less(0.0, f, mark.high, mark.low), 0.0, 0.0, f) if mark.bounded else f)
    squares = dot(pushing, pushing)
    flows, ahead = below(rho * rho, squares), below(0.0, dot(guess, pushing))
    # A guess that does not go with the force is replaced by a short move that does.
    compliance = (squares - rho * rho) / (squares * reduce(add, (mark.stiffness for mark in marks)))
    guess = [where(ahead, d, compliance * f) for d, f in zip(guess, pushing, strict=True)]
    inverse = where(flows, 1 / dot(guess, guess).apply("sqrt"), 0.0)
    way, kappa = [where(flows, d * inverse, 0.0) for d in guess], rho * inverse
    tangent = [
        [h + kappa * (float(i == j) - way[i] * way[j]) for j, h in enumerate(row)] for i, row in enumerate(matrix)
    ]
    marks = [mark._replace(stiffness=mark.stiffness + kappa * (1 - u * u)) for mark, u in zip(marks, way, strict=True)]
    force = [f - mark.up * u for mark, f, u in zip(marks, force, way, strict=True)]

    held = [mark.held(trial) for mark, trial in zip(marks, _trials(marks, tangent, force, guess), strict=True)]
    factors = eliminate(tangent, [every([flows, inside]) for inside, _ in held])
    move = _solve(factors, tangent, force, [where(flows, to_bound, 0.0) for _, to_bound in held])
    # If the move differs from its guess by a times its length along u, and by b across, its direction is
    # u + b - (ab + b²u/2) and terms of third order. The same factors correct for the second, which saves an iteration.
    change = [(d - old) * inverse for d, old in zip(move, guess, strict=True)]
    along, size = dot(change, way), dot(change, change)
    across = [minus(e, along, u) for e, u in zip(change, way, strict=True)]
    turn = 0.5 * dot(across, across)
    second = [where(flows, rho * plus(along * b, turn, u), 0.0) for b, u in zip(across, way, strict=True)]
    force = [f + extra for f, extra in zip(force, second, strict=True)]
    near = below(size, _NEAR**2)
    move = [where(near, d + e, d) for d, e in zip(move, factors.solve(second), strict=True)]
    residual = 2 * rho * turn * size.apply("sqrt") + 2 * dot(
        [abs(extra) for extra in second], [abs(along)] * len(marks)
    )
    flags = [near, below(residual, reduce(smaller, (mark.tolerance for mark in marks)))]
    for mark, trial, d, (inside, _) in zip(marks, _trials(marks, tangent, force, move), move, held, strict=True):
        if mark.bounded:
            still_held = below(abs(mark.within(trial) - mark.stiffness * d), mark.tolerance)
            flags.append(
                either([every([inside, same(clamp(d, mark.low, mark.high), d)]), every([unless(inside), still_held])])
            )
    return Iterate(move, factors.positive, either([every(flags), unless(flows)]), residual)
