"""The cells of one point of a population, as a study of their own."""

import numpy as np

from rie_fast.engine.memory import check_fit
from rie_fast.errors import StudyError
from rie_fast.model import resolve
from rie_fast.model.axes import Varying
from rie_fast.model.schema import MAX_AXIS
from rie_fast.model.study import Study


def study_of_cells(point: Study) -> Study:
    """It has no population, and each varied parameter runs along a dimension `cell`."""
    population = point.population
    if population is None:
        raise StudyError("This study has no population, so a point is one cell. Add [population], or use `trajectory`.")
    if population.cells > MAX_AXIS:
        raise StudyError(
            f"{population.cells:,} cells are past the limit of {MAX_AXIS:,} that can be held one by one. "
            "Run this point again with fewer."
        )
    centre = {name: value.item() for name, value in point.values(point.parameters).items()}
    own = population.scatter(centre, resolve.formulas_of(point.parameters), np.hstack([*population.deviates()]))
    varied = {name: own[name] for name, _ in population.vary}
    varied = varied or {"epsilon": np.full(population.cells, centre["epsilon"])}  # something must span the dimension
    used = [*point.system.names, *point.reading_names]
    for name in used:
        used += [n for n in getattr(point.parameters[name], "names", ()) if name not in varied and n not in used]
    changes = dict.fromkeys(point.parameters.keys() - set(used))
    changes |= {name: Varying(("cell",), values) for name, values in varied.items() if name in used}
    cells = point.replace(population=None, outputs=point.outputs, parameters=changes)
    check_fit(cells, "cells", "Run this point again with fewer cells or times.")
    return cells
