"""Counts of points by status and regime."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rie_fast.errors import FailedPointsWarning
from rie_fast.model.outputs import ADVICE, Regime, Status


def _count(values: np.ndarray, codes: type[Regime] | type[Status]) -> Counter:
    counts: Counter = Counter()
    left = values.size
    for code in sorted(codes, key=lambda code: code == 0):  # the rare codes are seldom reached
        if left and (found := int(np.count_nonzero(values == int(code)))):
            counts[code], left = found, left - found
    return counts


@dataclass
class Census:
    """With coupled marks, `regime` and `switched` count each mark of each point."""

    status: Counter = field(default_factory=Counter)
    regime: Counter = field(default_factory=Counter)
    switched: Counter = field(default_factory=Counter)  # by regime. It has no keys where that is not known
    computed: int = 0  # blocks
    kept: int = 0
    repaired: int = 0
    reused: int = 0  # points

    @classmethod
    def of(cls, results: Mapping[str, np.ndarray], **counts: int) -> "Census":
        regime = _count(results["regime"], Regime) if "regime" in results else Counter()
        switched: Counter = Counter()
        if regime and "switched" in results:
            switched.update(dict.fromkeys(regime, 0) | _count(results["regime"][results["switched"]], Regime))
        return cls(_count(results["status"], Status), regime, switched, **counts)

    def add(self, other: "Census") -> None:
        self.status += other.status
        self.regime += other.regime
        self.switched.update(other.switched)  # += would drop the zeros
        self.computed += other.computed
        self.kept += other.kept
        self.repaired += other.repaired
        self.reused += other.reused

    @property
    def failed(self) -> int:
        return sum(count for status, count in self.status.items() if status > Status.ok)


def warn_of_failures(counts: Mapping[Status, int], stacklevel: int = 3) -> None:
    causes = [f"{count:,} with {status.name}. {ADVICE[status]}" for status, count in counts.items() if status in ADVICE]
    if causes:
        warnings.warn(f"Points failed, and hold NaN: {' '.join(causes)}", FailedPointsWarning, stacklevel=stacklevel)
