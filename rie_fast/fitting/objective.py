"""Costs and predictions at any coordinates, in batches that threads or a cluster share."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from rie_fast.engine.execute import execute, thread_count
from rie_fast.errors import StudyError
from rie_fast.fitting.likelihood import Likelihood
from rie_fast.fitting.predictor import Piece, Predictor
from rie_fast.fitting.space import Space
from rie_fast.fitting.tasks import T, Task, Trials, together

# The least work, in seconds, that repays sending a part of a batch to another thread, or to a cluster.
_WORTH_A_THREAD, _WORTH_A_TASK = 0.008, 0.05
_clock = time.perf_counter if os.name == "nt" else time.thread_time  # on Windows a thread's clock ticks every 16 ms
_DRIFT = 1.2  # the most that the estimate of a run's cost rises in one batch, since a small batch is mostly overhead
_PREDICTIONS_AT_ONCE = 2**24
_USUAL_REQUEST = 64  # points that a task asks for at once


class Workers:
    """Computes pieces of a batch. How it cuts them depends on the clock, but no point's result depends on the cuts."""

    def __init__(self, predictor: Predictor, pool: ThreadPoolExecutor, threads: int, client: Any) -> None:
        self._predictor, self._pool, self._threads, self._client = predictor, pool, threads, client
        self._remote: Any = None
        self._seconds = 0.0  # for one run of the model

    def __call__(self, pieces: list[Piece]) -> list[np.ndarray]:
        if not pieces:
            return []
        runs = [self._predictor.runs(piece) for piece in pieces]
        worth = _WORTH_A_TASK if self._client else _WORTH_A_THREAD
        hands = int(self._seconds * sum(runs) / worth)
        if hands > 1:
            hands = min(hands, max(sum(self._client.nthreads().values()), 2) if self._client else self._threads)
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
        if hands == 1:
            return list(map(_Timed(self._predictor), parts))
        if self._client is None:
            return list(self._pool.map(_Timed(self._predictor), parts))
        if self._remote is None:  # it travels once, and each worker keeps the models that it has prepared
            self._remote = self._client.submit(_Timed, self._predictor, pure=False)
        found: dict[int, tuple[np.ndarray, float]] = {}
        places = {id(part): place for place, part in enumerate(parts)}
        execute(self._remote, parts, lambda part, result: found.update({places[id(part)]: result}), 0, self._client)
        return [found[place] for place in range(len(parts))]


class _Timed:
    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    def __call__(self, piece: Piece) -> tuple[np.ndarray, float]:
        began = _clock()
        return self._predictor.compute(piece), _clock() - began


class Objective:
    def __init__(self, space: Space, likelihood: Likelihood, predict: Callable[[np.ndarray], np.ndarray]) -> None:
        self.space, self.likelihood, self._predict = space, likelihood, predict
        self._batch = max(_PREDICTIONS_AT_ONCE // likelihood.size, 1)

    def predict(self, u: np.ndarray) -> np.ndarray:
        return self._predict(self.space.values(u))

    def __call__(self, u: np.ndarray) -> Trials:
        predicted = self.predict(u)
        return self.likelihood.cost(predicted), predicted

    def costs(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([self(u[start : start + self._batch])[0] for start in range(0, len(u), self._batch)])

    def run_all(self, tasks: Iterable[Task[T]], done: Callable[[], None] = lambda: None) -> list[T]:
        return together(tasks, self, max(self._batch // _USUAL_REQUEST, 1), done)

    def run(self, task: Task[T]) -> T:
        return self.run_all([task])[0]


def check_workers(workers: int | None, client: Any) -> int:
    if client is not None and (workers is not None or not hasattr(client, "submit")):
        raise StudyError("client must be a distributed.Client. Its cluster sets the workers, so drop workers=.")
    return thread_count(workers)


@contextmanager
def sharing(predictor: Predictor, workers: int | None, client: Any) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """The predictor as a function of values, at work on all cores or on a cluster."""
    threads = check_workers(workers, client)
    with ThreadPoolExecutor(threads, thread_name_prefix="rie-fast") as pool:
        shared = Workers(predictor, pool, threads, client)
        yield lambda values: predictor(values, shared)
