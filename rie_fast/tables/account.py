"""What became of every row of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

_MOST_NAMED = 6


@dataclass
class Account:
    """The rows used and those left out add up to `total`. A wide table counts a row once for each stacked column."""

    source: str
    name: str  # the source without its folder
    total: int
    unit: str  # what a row's place is called
    stacked: Sequence[str] = ()
    left_out: dict[str, list[Any]] = field(default_factory=dict)  # the places of the rows, for each reason

    @property
    def used(self) -> int:
        return self.total - sum(map(len, self.left_out.values()))

    def described(self, reason: str) -> str:
        places = list(dict.fromkeys(self.left_out[reason]))
        return f"{len(self.left_out[reason]):,} {reason} ({self.unit}{'s' * (len(places) > 1)} {_listed(places)})"

    def __str__(self) -> str:
        words = f"Read {self.name}: used {self.used:,} of {self.total:,} rows"
        words += f", after stacking {len(self.stacked)} columns ({_listed(self.stacked)})" * bool(self.stacked)
        return f"{words}." + f" Left out: {'; '.join(map(self.described, self.left_out))}." * bool(self.left_out)


def _listed(items: Sequence[Any]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(map(str, items[:_MOST_NAMED])) + f" and {more:,} more" * (more > 0)
