"""From free values to a prediction of each reading."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rie_fast.checks.sample import MOST_POINTS, Sample
from rie_fast.evaluate.model import Model
from rie_fast.fitting.blocks import Block, Blocks
from rie_fast.fitting.data import Data
from rie_fast.fitting.settings import Settings
from rie_fast.fitting.space import Space
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study

_RESULTS_AT_ONCE = 2**22


class Piece(NamedTuple):
    block: int
    values: np.ndarray  # a row for each point, of the block's own free values


class Predictor:
    """`wanted` has the rows for each measured name. Their predictions follow each other along the last axis.

    A prediction is NaN where the model fails or an observable is undefined, and infinite for a jump that is not made.
    """

    def __init__(
        self, study: Study, settings: Settings, space: Space, data: Data, wanted: Mapping[str, np.ndarray]
    ) -> None:
        made = Blocks(study, settings, space, data, wanted)
        self.studies, self._blocks, self.size = made.studies, list(made.blocks.values()), made.size
        self._models: dict[int, Model] = {}
        self._last: dict[tuple[int, int], tuple[bytes, np.ndarray]] = {}  # a group's last lone point, and its results
        self._repeats = len({tuple(group.free) for block in self._blocks for group in block.groups}) > 1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_models": {}}

    def __call__(
        self, values: np.ndarray, share: Callable[[list[Piece]], list[np.ndarray]] | None = None
    ) -> np.ndarray:
        """`values` has a row for each point. `share` computes the pieces elsewhere."""
        predicted, pieces, wanted = np.empty((len(values), self.size)), [], []
        # Points that differ only in other groups' values are the same to this one.
        distinct = cache(lambda *free: _distinct(values[:, free]) if self._repeats else (values[:, free], slice(None)))
        for number, block in enumerate(self._blocks):
            asked = []
            for index, group in enumerate(block.groups):
                own, copy = distinct(*group.free)
                if len(own) == 1 and (last := self._last.get((number, index))) and last[0] == own.tobytes():
                    predicted[:, group.places] = last[1]
                else:
                    asked.append((index, own, copy))
            if asked:
                pieces.append(Piece(number, np.concatenate([own for _, own, _ in asked])))
                wanted.append(asked)
        for piece, asked, found in zip(
            pieces, wanted, share(pieces) if share else map(self.compute, pieces), strict=True
        ):
            start = 0
            for index, own, copy in asked:
                group = self._blocks[piece.block].groups[index]
                part, start = found[start : start + len(own), group.sources], start + len(own)
                predicted[:, group.places] = part[copy]
                if len(own) == 1:
                    self._last[piece.block, index] = own.tobytes(), part.copy()
        return predicted

    def samples(self, values: np.ndarray) -> Iterator[Sample]:
        """For each group of each block, its conditions at one point, with the largest and the least of each first."""
        for block in self._blocks:
            ends = [pick(column) for column in block.conditions.values() for pick in (np.argmax, np.argmin)]
            rows = list(dict.fromkeys([*ends, *np.random.default_rng(0).permutation(block.count)[:MOST_POINTS]]))
            given = {name: column[rows, 0] for name, column in block.conditions.items()}
            for group in block.groups:
                free = {name: np.full(len(rows), x) for name, x in zip(block.free, values[group.free], strict=True)}
                yield Sample(self.studies[block.study], given | free, block.times, block.count)

    def runs(self, piece: Piece) -> int:
        return len(piece.values) * self._blocks[piece.block].count

    def compute(self, piece: Piece) -> np.ndarray:
        block = self._blocks[piece.block]
        most = max(_RESULTS_AT_ONCE // (block.count * (1 if block.times is None else len(block.times))), 1)
        if len(piece.values) > most:
            parts = (piece.values[start : start + most] for start in range(0, len(piece.values), most))
            return np.concatenate([self.compute(Piece(piece.block, part)) for part in parts])
        found, shape, columns = self._run(block, piece.values), (block.count, len(piece.values)), []
        failed = found["status"] != Status.ok
        for variable, mark, conditions, times, needs_a_jump in block.readings:
            array = found[variable] if mark is None else found[variable][..., mark]
            over_time = array.shape[2:] or (1,)
            array = array.reshape(*array.shape[:2], -1).astype(float, copy=False)
            array = np.broadcast_to(array, (*shape, *over_time)).swapaxes(0, 1).reshape(shape[1], -1)
            places = conditions * over_time[0] + times * (over_time[0] > 1)
            column = array if np.array_equal(places, np.arange(array.shape[1])) else array[:, places]
            if failed.any() or np.isnan(column.sum()):
                column = np.where(np.isnan(column) & needs_a_jump, np.inf, column)
                column[np.broadcast_to(failed, shape)[conditions].T] = np.nan
            columns.append(column)
        return np.concatenate(columns, axis=1) if len(columns) > 1 else columns[0]

    def _run(self, block: Block, values: np.ndarray) -> dict[str, np.ndarray]:
        if block.study not in self._models:
            outputs = dict.fromkeys(reading.variable for reading in block.readings)
            self._models[block.study] = Model(self.studies[block.study], outputs)
        given = block.conditions | {name: own[None].copy() for name, own in zip(block.free, values.T, strict=True)}
        given = given or {"solution": np.full((1, 1), self.studies[block.study].solution)}
        return self._models[block.study](given, times=block.times)

    def failures(self, values: np.ndarray) -> list[Status]:
        """Why the model fails at these points."""
        found = (self._run(block, values[:, group.free])["status"] for block in self._blocks for group in block.groups)
        return [Status(code) for status in found for code in status.ravel().tolist() if code != Status.ok]


def _distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and each row's place among them. `np.unique` takes many times as long over rows."""
    order = np.lexsort(points.T) if points.shape[1] else np.arange(len(points))
    ordered, places = points[order], np.empty(len(points), int)
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(1))
    places[order] = np.cumsum(new) - 1
    return ordered[new], places
