from pathlib import Path

import pytest

import rie_fast as rie
from tests.analysis.pictures import cube_of, span


@pytest.fixture(scope="session")
def cube():
    return cube_of({"rho": span(0.02, 0.6, 30), "k": [0.5, 1, 2], "S_max": span(0.25, 5, 20)})


@pytest.fixture(scope="session")
def failing():
    """The load is undefined where c is negative."""
    with pytest.warns(rie.FailedPointsWarning):
        return cube_of({"rho": [0.1, 0.3, 0.9], "c": [-1, 1]}, response="sqrt(c)*S/10", outputs="all")


@pytest.fixture(scope="session")
def marks():
    """With c = 0 the marks are two separate play operators."""
    file = Path(__file__).parents[2] / "studies/antagonistic_marks.toml"
    return rie.sweep(rie.Study.from_file(file, parameters={"c": [0, 0.1], "S_max": [0.1, 0.5, 5]}), progress=False)


@pytest.fixture
def partial(tmp_path):
    """A stored cube of which only the first block is done."""
    study = rie.Study(
        "double_well", parameters={"k": span(0.1, 1, 10), "rho": span(0.01, 0.6, 300), "S_max": span(1, 5, 300)}
    )
    store = tmp_path / "partial.zarr"
    rie.sweep(study, store=store, progress=False)
    for chunk in store.glob("*/c/*/*/*"):
        if chunk.parts[-3:] != ("0", "0", "0"):
            chunk.unlink()
    with pytest.warns(rie.PartialCubeWarning):
        return rie.open_cube(store)
