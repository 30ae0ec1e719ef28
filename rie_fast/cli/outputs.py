"""The result file and the picture beside it, which `rie fit`, `rie design` and `rie suggest` write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rie_fast import drafts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150


def check_targets(output: Path, overwrite: bool, no_plot: bool) -> None:
    for target in (output, *[output.with_suffix(".png")] * (not no_plot)):
        drafts.check_target(target, overwrite, drafts.FLAG)


@contextmanager
def picture(output: Path, overwrite: bool, **keys: Any) -> Iterator["Figure"]:
    """A new figure with these `keys`, which is saved once it has been drawn."""
    from matplotlib.figure import Figure

    yield (figure := Figure(**keys))
    with drafts.writing(path := output.with_suffix(".png"), overwrite, drafts.FLAG) as draft:
        figure.savefig(draft, dpi=_DPI)
    print(f"Wrote {path}", flush=True)
