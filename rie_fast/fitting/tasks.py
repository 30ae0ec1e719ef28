"""A *task* is a generator that yields the points it wants, and is sent their costs and predictions.

So many searches, each written as if it were alone, can share one batch.
"""

from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Trials = tuple[np.ndarray, np.ndarray]  # costs, and predictions
Task = Generator[np.ndarray, Trials, T]


def together(
    tasks: Iterable[Task[Any]],
    evaluate: Callable[[np.ndarray], Trials],
    at_once: int,
    done: Callable[[], None] = lambda: None,
) -> list[Any]:
    """Run tasks side by side, with all that they ask for in one batch, and return their results in order."""
    waiting, results = enumerate(tasks), {}
    replies: list[tuple[int, Task[Any], Any]] = []
    while replies := replies + [(number, task, None) for number, task in islice(waiting, at_once - len(replies))]:
        asking = []
        for number, task, reply in replies:
            try:
                asking.append((number, task, task.send(reply)))
            except StopIteration as end:
                results[number] = end.value
                done()
        replies, start = [], 0
        if asking:
            costs, predicted = evaluate(np.concatenate([points for _, _, points in asking]))
            for number, task, points in asking:
                part, start = slice(start, start + len(points)), start + len(points)
                replies.append((number, task, (costs[part], predicted[part])))
    return [results[number] for number in sorted(results)]
