"""The landscapes of a tile of one mark, surveyed into pieces."""

import math
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from rie_fast.evaluate.tiles import Shape, Tile, Values, flat
from rie_fast.formulas import batched
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.parse import Formula
from rie_fast.formulas.stable import can_overflow
from rie_fast.kernels.calls import Callee
from rie_fast.kernels.scalar import survey
from rie_fast.kernels.scalar.layout import PIECE, TERRAIN, WELL, Landscapes
from rie_fast.kernels.scalar.parabolas import Parabolas
from rie_fast.kernels.scalar.pieces import MOST_KNOWN_PIECES, survey_built_ins
from rie_fast.kernels.scalar.smooth import Smooth
from rie_fast.kernels.search.samples import CUTS, Search
from rie_fast.model.landscapes import LANDSCAPES
from rie_fast.model.system import System

BUDGETS = (512, 8192)  # of cuts. A point whose state goes beyond the first search is run again with the second
_DEFAULT_POINTS = 4097  # of the even samples, if a study asks for some
_NO_WINDOW = np.array([np.nan, np.nan, 0])
_TILE_BUILT_INS, _TILE_FORMULAS = 8192, 1024  # a formula may have hundreds of pieces


class Surveyor:
    """With `smooth`, it gives even parabolas as a formula."""

    def __init__(self, system: System, search: Mapping[str, float], smooth: bool) -> None:
        self.system, self.names, self.smooth = system, system.survey_names, smooth
        self.kind: Any = Smooth() if smooth else Parabolas()
        self.searches = isinstance(system.landscape, Formula)
        points = search.get("points", _DEFAULT_POINTS) if search else 0
        self._window = np.array([search.get("lower", np.nan), search.get("upper", np.nan), points])

    def most(self, effort: int) -> int:
        """How many landscapes to survey at once."""
        return max(_TILE_FORMULAS * BUDGETS[0] // BUDGETS[effort], 1) if self.searches else _TILE_BUILT_INS

    def __call__(self, values: Values, shape: Shape, effort: int = 0) -> Landscapes:
        count, starts = math.prod(shape), [values[name] for name in self.names[:WELL]]
        if isinstance(self.system.landscape, Formula):
            return _searched(self.system.landscape, "q", values, shape, starts, self._window, BUDGETS[effort])
        built_in = LANDSCAPES[self.system.landscape]
        wells = [values["a"], values["a"] * built_in.fold] if built_in.two_wells else [0.0]
        if self.smooth:
            energy = batched.landscape(self.system.energy, "q").callee(values, shape)
        else:
            energy = Callee.of(batched.stack([values["k"], np.reciprocal(values["k"]), wells[0]], shape))
        terrains, pieces = np.empty(count, TERRAIN), np.empty(MOST_KNOWN_PIECES * count, PIECE)
        found = Landscapes(batched.stack(starts + wells, shape), energy, terrains, pieces)
        kernel(survey_built_ins)(self.kind, found, len(wells))
        return found


def _searched(
    formula: Formula, variable: str, values: Values, shape: Shape, starts: list[Any], window: np.ndarray, budget: int
) -> Landscapes:
    """`starts` are q0 and the bounds."""
    probe, doubt, _ = batched.searchable(formula, variable, 1)
    count, points = math.prod(shape), int(window[2])
    search = Search.of(
        probe.callee(values, shape), doubt.callee(values, shape), survey.SEEDS + points, budget + points // CUTS
    )
    pieces = np.empty(survey.MOST_PIECES + 8 * count, PIECE)
    found, done = Landscapes(batched.stack(starts, shape), search.function, np.empty(count, TERRAIN), pieces), 0
    while (done := kernel(survey.survey_formulas)(search, found, window, done)) < count:
        found = found._replace(pieces=np.concatenate([found.pieces, np.empty_like(found.pieces)]))
    for holes in (found.terrains["hole_below"], found.terrains["hole_above"]):
        if (there := np.isfinite(holes)).any():  # it is a hole in our arithmetic, unless the formula ends there
            others = flat(values, (name for name in formula.names if name != variable), shape)
            found.terrains["hidden"] |= there & ~batched.is_undefined(formula, variable, others | {variable: holes})
    return found


def may_hide_wells(system: System, tile: Tile) -> np.ndarray:
    """Where a landscape of coupled marks has such a hole along the axis of some mark, with the others at q0."""
    if not can_overflow(batched.read(system.energy, system.marks)[1]):
        return np.asarray(False)
    starts = {mark: [f"{name}_{mark}" for name in ("q0", "q_lower", "q_upper")] for mark in system.marks}
    shape = tile.span([*system.landscape_names, *chain(*starts.values())])
    values, hidden = {**tile.values, **{mark: tile.values[f"q0_{mark}"] for mark in starts}}, np.zeros(shape, bool)
    for mark, names in starts.items():
        found = _searched(system.energy, mark, values, shape, [values[n] for n in names], _NO_WINDOW, BUDGETS[0])
        hidden |= found.terrains["hidden"].reshape(shape) != 0
    return hidden
