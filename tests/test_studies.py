"""Every study in studies/ runs, at a reduced size, and shows what its comment says."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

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


def share_below(rho, median, sigma):
    """Of cells whose thresholds are log-normal."""
    return ndtr(np.log(np.maximum(rho, 1e-300) / median) / sigma)


def test_dose_and_washout():
    cube = rie.sweep(rie.Study.from_file(STUDIES / "dose_and_washout.toml", times=None), progress=False)
    lasting = share_below(cube.dose - 0.15 / (1 - np.exp(-cube.days / 4)), 0.05, 0.3)
    assert abs(cube.fraction_switched - lasting).max() < 1 / 1024
    cube = reduced("dose_and_washout")
    at_release = share_below(cube.dose - 0.1 / (1 - np.exp(-cube.days / 4)), 0.05, 0.3)  # the gate is 0.1 from the well
    assert abs(cube.silenced.sel(t=0) - at_release).max() < 1 / 1024
    assert (cube.silenced.sel(t=8) >= cube.fraction_switched).all()
    assert (cube.silenced.sel(t=0) - cube.silenced.sel(t=8)).max() > 0.9  # some wake up again


def test_priming():
    cube = reduced("priming", parameters={"priming": [0, 0.12, 0.18, 0.2]})
    assert not cube.responding.sel(t=slice(0, 10)).any()
    cells = cube.isel(challenge=0, priming=0).rie.cells().rho.reset_coords(drop=True)
    primed = np.maximum(cube.priming - cells, 0) * (1 - np.exp(-5))
    kept = primed - np.maximum(primed - cells, 0) * (1 - np.exp(-5))  # what is beyond rho relaxes in the rest
    reached = kept + (cube.challenge - cells - kept) * (1 - np.exp(-0.5))
    assert abs(cube.responding.sel(t=16) - (reached > 0.25).mean("cell")).max() < 1e-12
    assert (cube.responding.sel(t=16, priming=0.18) - cube.responding.sel(t=16, priming=0)).max() > 0.9


def test_population_hysteresis():
    cube = reduced("population_hysteresis")
    off, on = cube.on.sel(q0=-0.15), cube.on.sel(q0=0.15)
    assert abs(off - share_below(cube.dose - 0.15, 0.1, 0.4)).max() < 1 / 1024
    assert abs(1 - on - share_below(-cube.dose - 0.15, 0.1, 0.4)).max() < 1 / 1024
    assert ((off > 0.1) & (off < 0.9)).any()


def test_erasing_a_scar():
    cube = reduced("erasing_a_scar")
    assert abs(cube.q.sel(t=4) - cube.rho).max() < 1e-14
    assert abs(cube.scar - np.maximum(cube.rho - cube.counter, -cube.rho)).max() < 1e-14
