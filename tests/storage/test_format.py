"""Version 1 of the format is a promise. A failure here means that users' stored cubes would break."""

import shutil

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from tests.storage.support import REPOSITORY, command, counting, files, sweep

SCALAR, COUPLED = (REPOSITORY / "tests" / "fixtures" / f"v1_{name}.zarr" for name in ("scalar", "coupled"))
readers = pytest.mark.parametrize("read", [rie.open_cube, xr.open_zarr])


def assert_holds(cube, **expected):
    assert set(cube.data_vars) == set(expected)
    for name, values in expected.items():
        wanted = (xr.zeros_like(cube[name], float) + values).transpose(*cube[name].dims)
        np.testing.assert_allclose(cube[name], wanted, rtol=0, atol=1e-12, err_msg=name)


@readers
def test_the_scalar_cube_holds_its_closed_forms(read):
    """The load goes 0, 0.3, 0.6, −0.8, 0. A state that jumps on the way up jumps back on the way down."""
    cube = read(SCALAR).load()
    assert dict(cube.sizes) == {"solution": 2, "a": 2, "case": 5}
    rho, k, a = cube.rho, cube.k, cube.a
    delay = k * a * (cube.solution == "balanced_viscosity")

    def rising(ell):
        return xr.where(ell > rho + delay, a, -a) + np.maximum(ell - rho, 0) / k

    jumps = rho + delay < 0.6
    assert 0 < jumps.sum() < jumps.size
    threshold = (rho + delay).where(jumps)
    top, bottom, end = rising(0.6), -a - (0.8 - rho) / k, -a - np.minimum(0.8 - rho, rho) / k
    dissipation = rho * ((top + a) + (top - bottom) + (end - bottom))
    work = -(-a * 0.3 + rising(0.3) * 0.3 - top * 1.4 + bottom * 0.8)
    change, loss = k / 2 * (end + a) ** 2, 4 * delay * a * jumps
    assert_holds(
        cube, q_start=-a, q_max=top, q_min=bottom, q_res=end, scar=end + a, dissipation=dissipation, work=work,
        energy_change=change, viscous_loss=loss, energy_defect=work - change - dissipation - loss,
        ell_jump=threshold, S_jump=threshold, ell_return=-threshold, n_jumps=2 * jumps, switched=0,
        q_before=(delay / k - a).where(jumps), q_after=(delay / k + a).where(jumps),
        regime=xr.where(rho > 0.4, 3, 2), status=1,
    )  # fmt: skip


@readers
def test_the_coupled_cube_holds_its_closed_forms(read):
    """Two springs that do not interact, under loads that rise to 1 and to 1/2 and fall again."""
    cube = read(COUPLED).load()
    assert dict(cube.sizes) == {"rho_m": 3, "k": 3, "mark": 2}
    m = cube.mark == "m"
    rho, k, peak = xr.where(m, cube.rho_m, 0.1), xr.where(m, cube.k, 1), xr.where(m, 1, 0.5)
    top = np.maximum(peak - rho, 0) / k
    end = np.minimum(top, rho / k)
    assert_holds(
        cube[["q_start", "q_min", "q_max", "q_res", "scar", "dissipation", "regime", "ell_jump", "n_jumps", "status"]],
        q_start=0, q_min=0, q_max=top, q_res=end, scar=end, dissipation=(rho * (2 * top - end)).sum("mark"),
        regime=xr.where(top == 0, 1, xr.where(top == end, 3, 2)), ell_jump=np.nan, n_jumps=0, status=1,
    )  # fmt: skip


@pytest.mark.parametrize(("store", "fingerprint"), [(SCALAR, "df355adad59e9411"), (COUPLED, "0c68234ba782417e")])
def test_a_stored_study_keeps_its_fingerprint_and_resumes(tmp_path, store, fingerprint):
    study = rie.open_cube(store).rie.study
    assert study.fingerprint.startswith(fingerprint)
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    with counting() as computed:
        sweep(study, copy)
    assert computed.call_count == 0
    assert files(copy) == files(store)


def test_todays_kernels_agree_with_the_stored_cube():
    assert "20 points recomputed" in (outcome := command("verify", SCALAR)).out
    assert outcome.code == 0


@pytest.mark.parametrize(
    ("keys", "fingerprint"),
    [
        ({"landscape": "quadratic"}, "ed6af1acc679cff5"),
        ({"landscape": "quartic", "protocol": "pulses", "response": "hill", "steps": "exact"}, "2ce117d8508a3d6e"),
        ({"landscape": "cosh", "protocol": "ramp", "steps": [10, 20]}, "c1e66063a0192d37"),
        (
            {
                "landscape": "q^4/4 - b*abs(q) + max(q, -pi)",
                "protocol": "sin(2*t)",
                "search": {"points": 100},
                "parameters": {"b": "-2*rho"},
            },
            "1a23527393b9fed2",
        ),
    ],
)
def test_defaults_and_formulas_keep_their_fingerprints(keys, fingerprint):
    """A cube whose study reads back with another fingerprint is refused as damaged."""
    assert rie.Study(**keys).fingerprint.startswith(fingerprint)
