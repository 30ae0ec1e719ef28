"""The outputs of one block of a study."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rie_fast.engine.block import Block
from rie_fast.engine.coupled import CoupledRun
from rie_fast.engine.scalar import ScalarRun
from rie_fast.kernels import layout
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.study import Study


def compute_block(
    study: Study, index: tuple[Any, ...], plain: bool = False, into: Mapping[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """`study.outputs` at the points that `index` picks. `plain` takes every step, with no shortcut.

    A point's results do not depend on which other points share its block. `into` offers arrays for
    them: a result may be one of those, and then needs no copying.
    """
    block = Block(study, index)
    flat = CoupledRun(block, plain).run() if study.marks else _scalar(block, plain, block.flatten(into or {}))
    results = {}
    for name in study.outputs:
        output, values = OUTPUTS[name], flat[name]
        if values.dtype.kind == "f" and output.dtype != "float64":
            values = np.nan_to_num(values, nan=output.fill)
        results[name] = block.restore(values.astype(output.dtype, copy=False))
    return results


def _scalar(block: Block, plain: bool, into: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    names = block.study.outputs
    flat = ScalarRun(block, names, layout.STEPPED if plain else layout.FASTEST, into).run()
    diagnostics = [name for name in names if OUTPUTS[name].needs == "newton"]
    if diagnostics and "newton" in block.study.system.features:
        # The fast paths solve many steps at once, so they have no count for a step.
        stepped = ScalarRun(block, diagnostics, layout.SCALAR).run()
        flat |= {name: stepped[name] for name in diagnostics}
    return flat
