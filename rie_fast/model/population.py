"""A population: cells whose parameters are spread about a point's own, by the same quasi-random sample everywhere."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.formulas.parse import Formula
from rie_fast.model.keys import misplaced
from rie_fast.model.parameters import NOT_NEGATIVE, Rule, formula_rule
from rie_fast.model.schema import Cells, check_keys, read_formula

MAX_VARIED = 32
MAX_READINGS = 10**6  # of a point. Each has 256 bytes of running sums
MAX_TRACED = 2**17  # cells of a trajectory, which takes them one by one
WIDTHS = {"lognormal": "sigma", "normal": "sigma", "uniform": "half_width"}  # the key of each distribution's width

_BATCH = 2**16  # cells are drawn so many at a time
_MOST_KEPT = 2**21  # deviates. A larger sample is drawn anew each time, so that memory does not grow with it
_SOBOL_BITS = 30


class Spread(NamedTuple):
    distribution: str
    width: Formula

    def about(self, centre: Any, width: Any, deviates: np.ndarray) -> np.ndarray:
        return centre * np.exp(width * deviates) if self.distribution == "lognormal" else centre + width * deviates


@dataclass(frozen=True)
class Population:
    cells: int
    seed: int
    vary: tuple[tuple[str, Spread], ...]  # sorted by name, so that the order in a file decides nothing

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the widths use."""
        return tuple(dict.fromkeys(name for _, spread in self.vary for name in spread.width.names))

    def rules(self) -> list[Rule]:
        return [
            formula_rule(width, NOT_NEGATIVE, f"population.vary.{name}", f"its {WIDTHS[distribution]}")
            for name, (distribution, width) in self.vary
        ]

    def varying(self, formulas: Mapping[str, Formula]) -> set[str]:
        """The parameters that differ between cells. Each of `formulas` comes after those that it uses."""
        found = set(dict(self.vary))
        for name, formula in formulas.items():
            found.update([name] if found.intersection(formula.names) else [])
        return found

    def deviates(self) -> Iterator[np.ndarray]:
        """Batches of cells, with a row for each varied parameter: standard normal, or uniform from -1 to 1."""
        lead = next((row for row, (name, _) in enumerate(self.vary) if name.startswith("rho")), 0)
        sample = self.cells, self.seed, tuple(spread.distribution == "uniform" for _, spread in self.vary), lead
        return iter(_kept(*sample)) if self.cells * len(self.vary) <= _MOST_KEPT else _draw(*sample)

    def outliers(self) -> np.ndarray:
        """The deviates of the cells that have the least or the greatest of one."""
        return _outliers(self)

    def scatter(
        self, centre: Mapping[str, Any], formulas: Mapping[str, Formula], deviates: Any
    ) -> dict[str, np.ndarray]:
        """The values that differ between cells, from a point's own. The deviates broadcast against those.

        Each of `formulas` comes after those that it uses, and follows them cell by cell. A width does not.
        """
        spreads, own = dict(self.vary), dict(zip(dict(self.vary), deviates, strict=True))
        values, varying = dict(centre), self.varying(formulas)
        with np.errstate(all="ignore"):
            for name in (*(spreads.keys() - formulas.keys()), *formulas):
                if name in formulas and varying.intersection(formulas[name].names):
                    values[name] = formulas[name](values)
                if name in spreads:
                    values[name] = spreads[name].about(values[name], spreads[name].width(centre), own[name])
        return {name: values[name] for name in varying}

    def table(self) -> dict[str, Any]:
        """As a study file has it."""
        vary = {name: {"distribution": kind, WIDTHS[kind]: str(width)} for name, (kind, width) in self.vary}
        return {"cells": self.cells, "seed": self.seed, "vary": vary}

    def __repr__(self) -> str:
        spreads = (f"{name} {kind} with {WIDTHS[kind]} {width}" for name, (kind, width) in self.vary)
        return ", ".join([f"{self.cells:,} cells" + f" (seed {self.seed})" * bool(self.seed), *spreads])


def _draw(cells: int, seed: int, uniform: tuple[bool, ...], lead: int) -> Iterator[np.ndarray]:
    """The midpoint quantiles of one parameter, or a scrambled Sobol sample of several.

    A batch is sorted by the parameter `lead`. Neighbours with like thresholds take like branches, which is quicker.
    """
    from scipy.special import ndtri

    if len(uniform) > 1:
        from scipy.stats import qmc

        sobol = qmc.Sobol(len(uniform), bits=_SOBOL_BITS, rng=np.random.default_rng(seed))
    for first in range(0, cells, _BATCH):
        count = min(_BATCH, cells - first)
        if len(uniform) > 1:  # a power of two, or SciPy warns. The middle of each cell of its lattice is never 0
            shares = sobol.random(1 << (count - 1).bit_length())[:count].T + 0.5 ** (_SOBOL_BITS + 1)
            shares = shares[:, np.argsort(shares[lead], kind="stable")]
        else:
            shares = np.tile((np.arange(first, first + count) + 0.5) / cells, (len(uniform), 1))
        yield np.where(np.array(uniform, bool)[:, None], 2 * shares - 1, ndtri(shares)).copy(order="C")


@lru_cache(maxsize=4)
def _kept(cells: int, seed: int, uniform: tuple[bool, ...], lead: int) -> tuple[np.ndarray, ...]:
    return tuple(_draw(cells, seed, uniform, lead))


@lru_cache(maxsize=16)
def _outliers(population: Population) -> np.ndarray:
    def ends(deviates: np.ndarray) -> np.ndarray:
        return deviates[:, np.union1d(deviates.argmin(axis=1), deviates.argmax(axis=1))]

    return ends(np.hstack([ends(batch) for batch in population.deviates()]))


def read_population(table: Any) -> Population | None:
    if table is None or isinstance(table, Population):
        return table
    for name in (name for name in table if name != "vary") if isinstance(table, Mapping) else ():
        if isinstance(table[name], Mapping) and "distribution" in table[name]:
            raise StudyError(f"population.{name}: this is a spread. Put it under [population.vary].")
    read = Cells.read(table, "population")
    if len(read.vary) > MAX_VARIED:
        raise StudyError(f"population.vary: {len(read.vary)} parameters are past the limit of {MAX_VARIED}. Use fewer.")
    vary = ((name, _read_spread(name, read.vary[name])) for name in sorted(read.vary))
    return Population(read.cells, read.seed, tuple(vary))


def _read_spread(name: str, table: Any) -> Spread:
    key = f"population.vary.{name}"
    if not isinstance(table, Mapping) and misplaced(name):
        raise StudyError(f"{key}: this is no spread. {misplaced(name)}")
    if not isinstance(table, Mapping) or "distribution" not in table:
        raise StudyError(f'{key}: give a distribution and its width, as {{ distribution = "lognormal", sigma = 0.3 }}.')
    kind = table["distribution"]
    if not isinstance(kind, str) or kind not in WIDTHS:
        raise StudyError(f"{key}.distribution: {kind!r:.60} is unknown. {suggest(kind, WIDTHS)}")
    for other in table.keys() & {"mean", "median", "mu", "loc", "lower", "upper"}:
        raise StudyError(
            f"{key}: it takes no '{other}'. The parameter's own value is the centre, and {WIDTHS[kind]} the width."
        )
    check_keys(table, ("distribution", WIDTHS[kind]), key)
    if WIDTHS[kind] not in table:
        raise StudyError(f"{key}.{WIDTHS[kind]} is missing. Give the width, as a number or a formula of parameters.")
    return Spread(kind, read_formula(table[WIDTHS[kind]], f"{key}.{WIDTHS[kind]}"))


def check_varied(population: Population, parameters: Collection[str], felt: Collection[str]) -> None:
    """`felt` are the parameters on which a single cell depends."""
    for name in dict(population.vary).keys() - set(felt):
        if name in parameters:
            raise StudyError(f"population.vary.{name}: it only sets a width, which all cells share. Remove it.")
        raise StudyError(f"population.vary.{name}: nothing in this study uses '{name}'. {suggest(name, felt)}")
