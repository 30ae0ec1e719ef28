"""A point's results must not depend on how the grid is arranged or cut."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rie_fast as rie
from rie_fast.engine import plan
from rie_fast.evaluate import loads, surveys
from tests.landscapes import KINDS, random_landscape


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_bit_identical_whatever_the_blocks_workers_and_order(kind, seed):
    rng = np.random.default_rng(seed)
    landscape, own, _ = random_landscape(kind, rng)
    axes = {"rho": rng.uniform(0, 0.4, 11), "k": rng.uniform(0.7, 2, 3), "S_max": rng.uniform(0, 5, 3)}
    axes |= {"epsilon": [0, 0.02], "n_cycles": [1, 2.5]}
    names = ["q_res", "q_max", "energy_defect", "work", "viscous_loss", "regime", "ell_jump", "S_jump", "n_jumps"]
    keys = {"steps": [150, 401], "solution": ["energetic", "balanced_viscosity"], "outputs": names}
    own = {name: value for name, value in own.items() if name != "k"}
    base = rie.sweep(rie.Study(landscape, parameters=axes | own, **keys), workers=1, progress=False)
    assert (base.status == 1).all()

    shuffled = {str(name): rng.permutation(axes[name]) for name in rng.permutation(list(axes))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_MOST_POINTS", int(rng.integers(20, 400)))
        patch.setattr(loads, "_TILE_NODES", int(rng.integers(1, 2000)))
        for limit in ("_TILE_BUILT_INS", "_TILE_FORMULAS"):
            patch.setattr(surveys, limit, int(rng.integers(1, 4)))
        study = rie.Study(landscape, parameters=shuffled | own, **keys)
        other = rie.sweep(study, workers=int(rng.integers(1, 4)), progress=False)
    xr.testing.assert_equal(other.transpose(*base.dims).sel(axes), base)


def test_a_grid_equals_its_points_one_by_one():
    along = {"dims": "cell", "coords": {"cell": ["a", "b", "c"]}}
    parameters = {"S_max": xr.DataArray([1, 2, 5], **along), "a": xr.DataArray([0.1, 0.3, 0.2], **along)}
    parameters |= {"rho": [0.3, 0.05], "rho_down": "rho/2 + a*lam/10", "lam": [1, 2]}
    study = rie.Study("double_well", parameters=parameters)
    cube = rie.sweep(study, progress=False)
    for cell, S_max, a in zip("abc", [1, 2, 5], [0.1, 0.3, 0.2], strict=True):
        for rho, lam in ((0.3, 1), (0.05, 2), (0.05, 1)):
            alone = {"S_max": S_max, "a": a, "rho": rho, "lam": lam, "rho_down": rho / 2 + a * lam / 10}
            point = rie.sweep(rie.Study("double_well", parameters=alone), progress=False)
            xr.testing.assert_equal(cube.sel(cell=cell, rho=rho, lam=lam, drop=True).reset_coords(drop=True), point)
