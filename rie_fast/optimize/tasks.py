"""A *task* is a generator that yields the points it wants, and is sent their costs and predictions.

So many searches, each written as if it were alone, can share one batch. A cost that has no predictions sends rows of
no length in their place.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Trials = tuple[np.ndarray, np.ndarray]  # costs, and predictions
Task = Generator[np.ndarray, Trials, T]


def run(task: Task[T], evaluate: Callable[[np.ndarray], Trials]) -> T:
    reply: Any = None
    while True:
        try:
            points = task.send(reply)
        except StopIteration as end:
            return end.value
        reply = evaluate(points)


def together(tasks: Iterable[Task[T]], most: int, done: Callable[[], None] = lambda: None) -> Task[list[T]]:
    """Run tasks side by side, and return their results in order. Some wait if a batch has `most` points already."""
    results: dict[int, T] = {}
    ready: deque[tuple[int, Task[T], Any]] = deque((number, task, None) for number, task in enumerate(tasks))
    while ready:
        asking, count = [], 0
        while ready and count < most:
            number, task, reply = ready.popleft()
            try:
                asking.append((number, task, points := task.send(reply)))
                count += len(points)
            except StopIteration as end:
                results[number] = end.value
                done()
        if asking:
            costs, predicted = yield np.concatenate([points for _, _, points in asking])
            for number, task, points in reversed(asking):  # they stay first, so that few are under way at once
                part, count = slice(count - len(points), count), count - len(points)
                ready.appendleft((number, task, (costs[part], predicted[part])))
    return [results[number] for number in sorted(results)]


def costs_of(points: np.ndarray, most: int) -> Task[np.ndarray]:
    """It asks for `most` points at a time, and keeps none of their predictions."""
    costs = []
    for start in range(0, len(points), most):
        costs.append((yield points[start : start + most])[0])
    return np.concatenate(costs)
