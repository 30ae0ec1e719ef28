"""Print the paper's values beside ours, draw its figures, and exit with 1 on a mismatch."""

import argparse
import sys
import warnings
from pathlib import Path

import rie_fast as rie
from studies.paper.figures import figures
from studies.paper.tables import TABLES

_VERDICTS = {True: "ok", False: "MISMATCH", None: "depends on the solver"}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m studies.paper", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("build/paper"), help="default: %(default)s")
    parser.add_argument("--format", choices=("png", "pdf", "svg"), default="png", help="default: %(default)s")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)

    mismatches = 0
    with warnings.catch_warnings(action="ignore", category=rie.CoarseStepsWarning):  # coarse steps are the subject
        for heading, rows in TABLES.items():
            print(f"{heading:<54}{'paper':>10}{'rie-fast':>12}")
            for row in rows():
                print(f"  {row.quantity:<52}{row.paper:>10}{row.ours:>12}  {_VERDICTS[row.agrees]}")
                mismatches += row.agrees is False
            print()
        for number, (name, figure) in enumerate(figures(), 1):
            figure.savefig(options.folder / f"{number:02}_{name}.{options.format}", dpi=200)
    print(f"The figures are in {options.folder}.")
    print(f"Values that differ from the paper's: {mismatches}." if mismatches else "Every value agrees with the paper.")
    return 1 if mismatches else 0


if __name__ == "__main__":
    sys.exit(main())
