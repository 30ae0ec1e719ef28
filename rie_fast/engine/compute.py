"""The outputs of one block of a study."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rie_fast.evaluate.model import Model
from rie_fast.model.axes import Varying
from rie_fast.model.study import Study

_MODELS: WeakKeyDictionary[Study, dict[bool, Model]] = WeakKeyDictionary()


def _model(study: Study, plain: bool) -> Model:
    """The blocks of a study share one. The study has checked all its rules but the late ones."""
    models = _MODELS.setdefault(study, {})
    return models.get(plain) or models.setdefault(plain, Model(study, plain=plain, rules=study.late_rules()))


def kernel_order(study: Study) -> list[int]:
    """The dimensions from slowest to fastest, whatever their order in the study.

    Points that share a load come together, and within them those that share thresholds: they flow at the same nodes.
    """
    system = study.system
    thresholds = [name for name, kind in system.state_names.items() if kind.startswith("rho")]
    loading = (*system.loading_names, *study.since_names)
    ranked = ["steps", *study.dims_of(loading), "solution", *study.dims_of(thresholds), *study.dims]
    return [study.dims.index(dim) for dim in dict.fromkeys(ranked) if dim in study.dims]


def rearranged(array: np.ndarray, order: Any) -> np.ndarray:
    """A view with the first dimensions in this order. Any others, such as the times, stay last."""
    return array.transpose((*order, *range(len(order), array.ndim)))


def compute_block(
    study: Study, index: tuple[Any, ...], plain: bool = False, into: Mapping[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """`study.variables` at the points that `index` picks, with a slice or an integer array for each dimension.

    `plain` takes every step, with no shortcut. `into` offers arrays for the results, which then need no copying.
    """
    order = kernel_order(study)
    given = study.values([name for name, value in study.parameters.items() if isinstance(value, Varying)], index)
    for d, dim in enumerate(study.dims):
        if dim in ("solution", "steps"):
            given[dim] = study.axes[dim][index[d]].reshape([-1 if other == dim else 1 for other in study.dims])
    results = _model(study, plain)(
        {name: array.transpose(order) for name, array in given.items()},
        into={name: rearranged(array, order) for name, array in (into or {}).items()},
    )
    return {name: rearranged(array, np.argsort(order)) for name, array in results.items()}
