"""Small vectors and matrices of lines. An entry that is the number 0 costs nothing, so sparse couplings are quick.

A *flag* is a line that holds or not in each lane, and is no number, but for the 1 that always holds.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from rie_fast.formulas.graph import Line, Value, fma, graph_of

Vector = list[Line]
Matrix = list[Vector]


def plus(total: Line, a: Line, b: Line) -> Line:
    return total if a.is_number(0) or b.is_number(0) else a * b if total.is_number(0) else fma(a, b, total)


def minus(total: Line, a: Line, b: Line) -> Line:
    return total if a.is_number(0) or b.is_number(0) else fma(-a, b, total)


def dot(a: Vector, b: Vector) -> Line:
    total = a[0].graph.line(0.0)
    for p, q in zip(a, b, strict=True):
        total = plus(total, p, q)
    return total


def difference(a: Vector, b: Vector) -> Vector:
    return [p - q for p, q in zip(a, b, strict=True)]


def times(matrix: Matrix, vector: Vector) -> Vector:
    return [dot(row, vector) for row in matrix]


def less_times(vector: Vector, matrix: Matrix, move: Vector) -> Vector:
    """vector - matrix·move"""
    found = list(vector)
    for i, row in enumerate(matrix):
        for h, d in zip(row, move, strict=True):
            found[i] = minus(found[i], h, d)
    return found


def with_diagonal(matrix: Matrix, added: Vector) -> Matrix:
    return [
        [h + added[i] if i == j and not added[i].is_number(0) else h for j, h in enumerate(row)]
        for i, row in enumerate(matrix)
    ]


def where(flag: Line, yes: Value, no: Value) -> Line:
    return flag.graph.line(yes) if flag.is_number(1) else flag.apply("where", yes, no)


def below(a: Value, b: Value) -> Line:
    """The flag of a < b, which fails if either is NaN."""
    return graph_of(a, b).add("below", a, b)


def same(a: Line, b: Value) -> Line:
    return a.apply("same", b)


def unless(flag: Line) -> Line:
    return flag.apply("not")


def every(flags: Iterable[Line]) -> Line:
    return reduce(lambda a, b: b if a.is_number(1) else a if b.is_number(1) else a.apply("and", b), flags)


def either(flags: Iterable[Line]) -> Line:
    return reduce(lambda a, b: a if a.is_number(1) else b if b.is_number(1) else a.apply("or", b), flags)


class Factors(NamedTuple):
    """LDLᵀ on the rows and columns of the free marks. 1/D is 0 for the others, which leaves them out."""

    lower: Matrix
    inverses: Vector
    positive: Line  # a flag

    def solve(self, r: Vector) -> Vector:
        found = list(r)
        for i, row in enumerate(self.lower):
            for j in range(i):
                found[i] = minus(found[i], row[j], found[j])
        for i in reversed(range(len(r))):
            found[i] *= self.inverses[i]
            for j in range(i + 1, len(r)):
                found[i] = minus(found[i], self.lower[j][i], found[j])
        return found


def eliminate(matrix: Matrix, free: Vector) -> Factors:
    rows, inverses, flags = [list(row) for row in matrix], [], []
    for k in range(len(rows)):
        inverses.append(where(free[k], 1 / rows[k][k], 0.0))
        flags.append(
            below(0.0, rows[k][k]) if free[k].is_number(1) else either([unless(free[k]), below(0.0, rows[k][k])])
        )
        column = [row[k] for row in rows]
        for i in range(k + 1, len(rows)):
            rows[i][k] = column[i] if column[i].is_number(0) else column[i] * inverses[k]
            for j in range(k + 1, i + 1):
                rows[i][j] = minus(rows[i][j], rows[i][k], column[j])
    return Factors(rows, inverses, every(flags))
