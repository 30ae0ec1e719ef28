"""Costs and predictions at any coordinates, in batches that threads or a cluster share."""

import math
import os
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from rie_fast.engine.execute import execute, thread_count
from rie_fast.errors import StudyError
from rie_fast.fitting.likelihood import Likelihood
from rie_fast.fitting.predictor import Piece
from rie_fast.fitting.space import Space
from rie_fast.optimize.descent import Descent, Point
from rie_fast.optimize.tasks import T, Task, Trials, costs_of, run, together
from rie_fast.optimize.tuning import GAIN, NOTICEABLE, REACH

# The least work, in seconds, that repays sending a part of a batch to another thread, or to a cluster.
_WORTH_A_THREAD, _WORTH_A_TASK = 0.004, 0.05
_clock = time.perf_counter if os.name == "nt" else time.thread_time  # on Windows a thread's clock ticks every 16 ms
_DRIFT = 1.2  # the most that the estimate of a run's cost rises in one batch, since a small batch is mostly overhead
_PREDICTIONS_AT_ONCE = 2**24


class Batched(Protocol):
    """What computes rows of values in pieces, such as a fit's predictor."""

    def __call__(
        self, values: np.ndarray, share: Callable[[list[Piece]], list[np.ndarray]] | None = None
    ) -> np.ndarray: ...

    def runs(self, piece: Piece) -> int: ...

    def compute(self, piece: Piece) -> np.ndarray: ...


class Workers:
    """Computes pieces of a batch. How it cuts them depends on the clock, but no point's result depends on the cuts."""

    def __init__(self, predictor: Batched, pool: ThreadPoolExecutor, threads: int, client: Any) -> None:
        self._predictor, self._pool, self._threads, self._client = predictor, pool, threads, client
        self._packed = b"" if client is None else pickle.dumps(predictor)
        self._seconds = 0.0  # for one run of the model

    def __call__(self, pieces: list[Piece]) -> list[np.ndarray]:
        if not pieces:
            return []
        runs = [self._predictor.runs(piece) for piece in pieces]
        worth = _WORTH_A_TASK if self._client else _WORTH_A_THREAD
        hands = int(self._seconds * sum(runs) / worth)
        if hands > 1:
            hands = min(hands, _cluster_threads(self._client) if self._client else self._threads)
        hands = max(hands, 1)
        parts = [
            (number, Piece(piece.block, values))
            for number, (piece, count) in enumerate(zip(pieces, runs, strict=True))
            for values in np.array_split(piece.values, min(math.ceil(hands * count / sum(runs)), len(piece.values)))
        ]
        found = self._compute([part for _, part in parts], hands)
        self._seconds = min(sum(seconds for _, seconds in found) / sum(runs), _DRIFT * self._seconds or math.inf)
        gathered: list[list[np.ndarray]] = [[] for _ in pieces]
        for (number, _), (predicted, _) in zip(parts, found, strict=True):
            gathered[number].append(predicted)
        return [np.concatenate(arrays) if len(arrays) > 1 else arrays[0] for arrays in gathered]

    def _compute(self, parts: list[Piece], hands: int) -> list[tuple[np.ndarray, float]]:
        if self._client is None or hands == 1:
            return list((map if hands == 1 else self._pool.map)(partial(_timed, self._predictor), parts))
        # Each task brings the predictor, which is about as large as its results. Tasks that depended on one copy would
        # gather on the worker that holds it.
        found: dict[int, tuple[np.ndarray, float]] = {}
        items = [(place, self._packed, part) for place, part in enumerate(parts)]
        execute(_on_a_worker, items, lambda item, result: found.update({item[0]: result}), 0, self._client)
        return [found[place] for place in range(len(parts))]


def _timed(predictor: Batched, piece: Piece) -> tuple[np.ndarray, float]:
    began = _clock()
    return predictor.compute(piece), _clock() - began


_unpacked = lru_cache(maxsize=4)(pickle.loads)  # so that a worker keeps the models that it has prepared


def _on_a_worker(item: tuple[int, bytes, Piece]) -> tuple[np.ndarray, float]:
    return _timed(_unpacked(item[1]), item[2])


def _cluster_threads(client: Any) -> int:
    from rie_fast.engine.cluster import thread_total

    return max(thread_total(client), 2)  # a cluster that has no workers yet may grow


class Objective:
    def __init__(self, space: Space, likelihood: Likelihood, predict: Callable[[np.ndarray], np.ndarray]) -> None:
        self.space, self.likelihood, self._predict = space, likelihood, predict
        self.roughness = 0.0  # the error of a population's cells over all the readings, in standard errors
        self._batch = max(_PREDICTIONS_AT_ONCE // likelihood.size, 1)

    def predict(self, u: np.ndarray) -> np.ndarray:
        return self._predict(self.space.values(u))

    def __call__(self, u: np.ndarray) -> Trials:
        predicted = self.predict(u)
        return self.likelihood.cost(predicted), predicted

    @property
    def descent(self) -> Descent:
        """Over all the free values."""
        # A difference must stand out from the stairs, and a gain that they could give by chance is none.
        tolerance, reach = max(GAIN, NOTICEABLE * self.roughness), REACH * max(self.roughness, 1)
        return Descent(self.likelihood.slopes, self._batch, np.ones(self.space.size, bool), tolerance, reach=reach)

    def costs(self, u: np.ndarray) -> np.ndarray:
        return self.run(costs_of(u, self._batch))

    def run_all(self, tasks: Iterable[Task[T]], done: Callable[[], None] = lambda: None) -> list[T]:
        return self.run(together(tasks, self._batch, done))

    def run(self, task: Task[T]) -> T:
        return run(task, self)

    def beside(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The points half a standard error below and above one in each coordinate, and their predictions."""
        offsets = np.diag(point.widths) / (2 * self.descent.reach)
        u = np.clip(np.concatenate([point.u - offsets, point.u + offsets]), 0, 1)
        return u, self.predict(u)


def check_workers(workers: int | None, client: Any) -> int:
    if client is not None and (workers is not None or not hasattr(client, "submit")):
        raise StudyError("client must be a distributed.Client. Its cluster sets the workers, so drop workers=.")
    if client is not None:
        _cluster_threads(client)
    return thread_count(workers)


@contextmanager
def sharing(predictor: Batched, workers: int | None, client: Any) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """The predictor as a function of values, at work on all cores or on a cluster."""
    threads = check_workers(workers, client)
    with ThreadPoolExecutor(threads, thread_name_prefix="rie-fast") as pool:
        shared = Workers(predictor, pool, threads, client)
        yield lambda values: predictor(values, shared)
