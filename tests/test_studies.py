"""Every study in studies/ runs, at a reduced size, and shows what its comment says."""

from pathlib import Path

import numpy as np
import pytest

import rie_fast as rie

STUDIES = Path(__file__).parent.parent / "studies"
PEAK = 0.5 * (1 - np.exp(-5))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def reduced(name, **keys):
    study = rie.Study.from_file(STUDIES / f"{name}.toml", **keys)
    axes = {dim: values[:: len(values) // 7 + 1] for dim, values in study.axes.items() if dim in study.parameters}
    cube = rie.sweep(study.replace(parameters=axes), progress=False)
    assert (cube.status == 1).all()
    return cube


def test_the_demo_is_a_million_points_with_every_regime():
    study = rie.Study.from_file(STUDIES / "phase_diagram.toml")
    assert (study.dims, study.steps) == (("rho", "k", "a", "S_max"), 4000)
    assert study.size >= 10**6
    assert set(np.unique(reduced("phase_diagram").regime)) == {1, 2, 3}


def test_thresholds():
    cube = reduced("thresholds")
    gap = cube.ell_jump.diff("solution").squeeze()
    assert abs(gap - cube.a).max() < 1e-14
    assert (gap.notnull() == (cube.rho + cube.a < PEAK)).all()


def test_writing_and_erasing():
    cube = reduced("writing_and_erasing")
    assert ((cube.regime == 3) == ((cube.rho < PEAK) & (cube.rho + cube.rho_down >= PEAK))).all()


def test_intermittent_hypoxia():
    with pytest.warns(rie.StillMovingWarning):
        cube = reduced("intermittent_hypoxia")
    assert (cube.switched.sel(n_cycles=1) & ~cube.switched.isel(n_cycles=-1)).any()
    assert np.ptp(reduced("intermittent_hypoxia", parameters={"epsilon": 0}).scar.values) < 1e-14


def test_three_wells():
    assert set(np.unique(reduced("three_wells").n_jumps)) >= {0, 1, 2}


def test_record():
    assert "synthetic" in (STUDIES / "synthetic_hypoxia.csv").read_text().splitlines()[0].lower()
    cube = reduced("record")
    peak = 0.5 * (1 - np.exp(-cube.lam * cube.rie.study.system.protocol.S.max()))
    assert (cube.switched == (peak > cube.rho + 0.15)).all()
