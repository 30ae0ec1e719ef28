"""`make compare`: print the table of docs/performance.md. Name sections to run only those."""

import platform
import sys
import warnings

import numba
from llvmlite import binding

import rie_fast as rie
from benchmarks import (
    compare_adaptive,
    compare_designs,
    compare_experiments,
    compare_fits,
    compare_kernels,
    compare_marks,
    compare_release,
    compare_scans,
    compare_second,
    compare_system,
    compare_tables,
)
from benchmarks.timing import one_core

SECTIONS = (
    *compare_kernels.SECTIONS,
    *compare_release.SECTIONS,
    *compare_marks.SECTIONS,
    *compare_experiments.SECTIONS,
    *compare_adaptive.SECTIONS,
    *compare_second.SECTIONS,
    *compare_scans.SECTIONS,
    *compare_fits.SECTIONS,
    *compare_tables.SECTIONS,
    *compare_designs.SECTIONS,
    *compare_system.SECTIONS,
)


def main(chosen: list[str]) -> None:
    sections = {section.__name__: section for section in SECTIONS}
    if unknown := set(chosen) - sections.keys():
        sys.exit(f"Unknown sections: {', '.join(unknown)}. Choose from: {', '.join(sections)}.")
    warnings.simplefilter("ignore", rie.StillMovingWarning)
    warnings.simplefilter("ignore", rie.CoarseStepsWarning)
    features = binding.get_host_cpu_features()
    widest = next((name for name in ("avx512f", "avx2") if features.get(name)), platform.machine())
    target = numba.config.CPU_NAME or f"{binding.get_host_cpu_name()} ({widest})"
    print(f"Code for {target}, Python {platform.python_version()}, Numba {numba.__version__}\n")
    print("| case | against | measured | target | figures |\n|---|---|---|---|---|")
    for name in chosen or sections:
        if sections[name] not in compare_system.SECTIONS:
            with one_core():
                for row in sections[name]():
                    print(row, flush=True)
        else:
            for row in sections[name]():
                print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
