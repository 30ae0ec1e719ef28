"""A scan that grows takes what it can from old cubes. With RIE_SCANS=500, the seeded test takes that many."""

import json
import os
import re
import shutil
import signal
import warnings
from itertools import product

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.engine import reuse
from tests.experiments.support import CONVEX_MARKS, TWO_MARKS, holds, lognormal, ramps
from tests.storage.support import (
    SLOW,
    SMALL,
    assert_same,
    blocks_of,
    command,
    counting,
    done_blocks,
    files,
    flip,
    python,
    small,
    stamps,
    study_file,
    sweep,
)
from tests.storage.test_kill import SIGNALLED

RHO = small().axes["rho"].tolist()
VALUES = {
    "rho": np.linspace(0.02, 0.3, 8),
    "dose": np.linspace(0.1, 0.9, 9),
    "days": np.linspace(1, 3, 5),
    "epsilon": np.array([0, 0.05, 0.5]),
    "solution": np.array(["energetic", "balanced_viscosity"]),
}


def reusing(study, old, store=None, points=12, **options):
    """The cube, and how many points its run says that it reused."""
    with blocks_of(points), pytest.MonkeyPatch.context() as patch:
        said = []
        patch.setattr("rie_fast.engine.sweep.say", said.append)
        cube = rie.sweep(study, store, reuse=old, **options)
    return cube, int(re.match(r"Reused ([\d,]+) of", said[0])[1].replace(",", ""))


@pytest.fixture
def old(tmp_path):
    sweep(small(), tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def _random_keys(rng):
    model = [{"landscape": name} for name in ("quadratic", "double_well", "double_well", "quartic", "q^4 - q^2/4")]
    keys = dict(rng.choice([*model, CONVEX_MARKS, TWO_MARKS]), response=str(rng.choice(["S", "tanh(S)"])))
    mixed = {"stages": [{"ramp": "dose", "duration": "days"}, {"hold": 0, "duration": 2}]}
    stages = [holds(("dose", "days"), (0, 2)), ramps(("dose", "days"), (-0.2, 2)), mixed]
    keys["protocol"] = [*stages, "dose*sin(days*5*t)"][rng.integers(4)]
    keys["steps"] = 60 if "marks" in keys or rng.random() < 0.5 else "exact"
    if rng.random() < 0.5:
        keys["times"] = [0.3, 0.1, 0.75, 1]
    if rng.random() < 0.3:
        keys["observables"] = {"high": f"q{'_m' * ('marks' in keys)} > 0.1".replace("q_m", "m")}
    if rng.random() < 0.3:
        keys["population"] = {"cells": 11, "vary": {"rho": lognormal(0.3)}}
    return keys | ({"outputs": "all"} if rng.random() < 0.3 else {})


def _random_axes(rng, within=None):
    """Some of each parameter's values in any order, or one that is fixed. Each has one in common with `within`."""
    axes = {}
    for name in rng.permutation(list(VALUES)).tolist():
        own = rng.permutation(VALUES[name])[: rng.integers(1, 5)].tolist()
        own = list(dict.fromkeys(rng.permutation([*own, np.ravel(within[name])[0]]).tolist())) if within else own
        fixed = np.ravel(within[name])[0].item() if within else own[0]
        axes[name] = own if rng.random() < 0.7 else fixed
    return axes


def _study(keys, axes):
    parameters = {name: value for name, value in axes.items() if name != "solution"}
    return rie.Study(**keys, solution=axes["solution"], parameters=parameters)


@pytest.mark.filterwarnings("ignore::rie_fast.CoarseStepsWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("RIE_SCANS", "16"))))
def test_a_refined_extended_and_reordered_scan_equals_a_fresh_one_to_the_bit(seed, tmp_path):
    rng = np.random.default_rng(seed)
    keys, first = _random_keys(rng), _random_axes(rng)
    olds, new = [first, _random_axes(rng, first)][: rng.integers(1, 3)], _random_axes(rng, first)
    stores = [tmp_path / f"old{i}.zarr" for i in range(len(olds))]
    for axes, store in zip(olds, stores, strict=True):
        outputs = sweep(_study(keys, axes), store, points=int(rng.integers(8, 60))).rie.study.outputs
    if rng.random() < 0.4:
        keys["outputs"] = rng.permutation(outputs)[: rng.integers(1, 4)].tolist()
    if "times" in keys and rng.random() < 0.4:
        keys["times"] = rng.permutation(keys["times"]).tolist()
    study, store = _study(keys, new), tmp_path / "new.zarr" if rng.random() < 0.3 else None
    with warnings.catch_warnings(record=True, action="always") as caught:
        cube, reused = reusing(study, stores, store, points=int(rng.integers(8, 100)))
    fresh = sweep(study, points=1000)
    assert_same(cube, fresh)

    def points(axes):
        return set(product(*(np.ravel(axes[name]).tolist() for name in VALUES)))

    assert (fresh.status == 1).all()
    if not any("last digits" in str(warning.message) for warning in caught):
        assert reused == len(points(new) & set().union(*map(points, olds)))


def test_fewer_outputs_are_reused_unless_the_others_changed_their_digits(old, tmp_path):
    assert reusing(small(outputs=["scar"]), old)[1] == 35
    protocol = {"stages": [{"ramp": 0.5, "duration": 1}, {"hold": 0, "duration": 1}]}
    study = rie.Study("quartic", protocol=protocol, steps=60, parameters={"rho": RHO, "k": [1, 2, 3]})
    sweep(study, tmp_path / "stages.zarr")
    with pytest.warns(rie.ReuseWarning, match="last digits"):
        assert reusing(study.replace(outputs=["scar", "dissipation"]), tmp_path / "stages.zarr")[1] == 0


def test_other_times_are_named(tmp_path):
    sweep(small(times=[0.5, 1]), tmp_path / "old.zarr")
    assert reusing(small(), tmp_path / "old.zarr")[1] == 35
    with pytest.warns(rie.ReuseWarning, match=r"it has the times \[0.5, 1\], and this study has \[0.7\]"):
        sweep(small(times=[0.7]), reuse=tmp_path / "old.zarr")


def test_only_what_is_missing_is_computed_in_a_box_for_each_axis(old):
    study = small(parameters={"rho": [0.7, *RHO, 0.1], "S_max": [0.5, 0.7, 1, 2, 4, 5], "k": [2, 1, 3]})
    before = stamps(old)
    with counting(reuse) as computed:
        cube, reused = reusing(study, old, points=1000, workers=1)
    sizes = [np.prod([len(pick) for pick in call.args[1]]) for call in computed.call_args_list]
    assert (reused, sum(sizes), len(sizes)) == (7 * 4, study.size - 7 * 4, 3)
    assert_same(cube, sweep(study))
    assert_same(sweep(study, lazy=True, reuse=old), cube)
    assert stamps(old) == before


def test_points_match_by_their_values_however_they_were_written(old):
    cases = {"rho": xr.DataArray([0.15, 0.16, 0.65], dims="case"), "S_max": xr.DataArray([2, 2, 5], dims="case")}
    for parameters, count in [
        (cases, 2),
        ({"S_max": "dose/2", "dose": [2, 3, 4]}, 14),
        ({"rho_down": [0.15, 0.2]}, 5),  # in the old cube it follows rho
    ]:
        cube, reused = reusing(small(parameters=parameters), old)
        assert reused == count
        assert_same(cube, sweep(small(parameters=parameters)))


def test_pending_damaged_and_failed_points_are_computed(old, tmp_path):
    (old / "status/c/0/0").unlink()
    flip(old / "scar/c/1/1")
    cube, reused = reusing(small(), old)
    assert reused == 35 - 4 * 3 - 3 * 2
    assert_same(cube, sweep(small()))

    runaway = rie.Study("q^2/2 - c*q^4", solution="balanced_viscosity", parameters={"c": [0, 0.001, 1]})
    with pytest.warns(rie.FailedPointsWarning):
        sweep(runaway, tmp_path / "failed.zarr")
    with pytest.warns(rie.FailedPointsWarning):
        assert reusing(runaway, tmp_path / "failed.zarr")[1] == 2


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"parameters": {"k": 2}}, r"it has k = \[1\], and this study has k = \[2\]"),
        ({"parameters": {"rho": [0.11, 0.12]}}, r"this study has rho = \[0.11, 0.12\]"),
        ({"parameters": {"k": 1 + 2e-16}}, "values of k differ from this study's in their last digits"),
        ({"parameters": {"rho": "x", "rho_down": 0.25, "x": 0.15}}, "it has rho"),
        (
            {"parameters": {"rho": xr.DataArray([0.15, 9], dims="c"), "S_max": xr.DataArray([9, 1], dims="c")}},
            "together",
        ),
        ({"steps": 201}, r"steps = \[200\]"),
        ({"landscape": "quartic"}, "landscape is double_well in the store and quartic"),
        ({"outputs": ["work"]}, "it has no variable work"),
        ({"times": [0.5]}, "it has no variable q"),
        ({"population": {"cells": 3}}, "population is absent"),
    ],
)
def test_a_cube_with_nothing_to_give_is_passed_over_with_the_difference(old, changes, named):
    with pytest.warns(rie.ReuseWarning, match=named):
        cube, reused = reusing(small(**changes), old)
    assert reused == 0
    assert_same(cube, sweep(small(**changes)))


def test_a_threshold_that_follows_another_cell_by_cell_is_not_a_fixed_one(tmp_path):
    study = small(parameters={"rho": 0.1}, population={"cells": 9, "vary": {"rho": lognormal(0.5)}})
    sweep(study, tmp_path / "old.zarr")
    with pytest.warns(rie.ReuseWarning, match="rho_down follows another formula"):
        assert reusing(study.replace(parameters={"rho_down": 0.1}), tmp_path / "old.zarr")[1] == 0


@pytest.mark.parametrize("key", ["versions", "resumed_with"])
def test_what_another_version_computed_is_not_reused(old, key):
    root, other = json.loads((old / "zarr.json").read_text()), {"rie-fast": "0.1.0"}
    root["attributes"][key] = json.dumps(other if key == "versions" else [other])
    (old / "zarr.json").write_text(json.dumps(root))
    with pytest.warns(rie.ReuseWarning, match=r"rie-fast 0\.1\.0 computed it"):
        assert reusing(small(), old)[1] == 0


def test_a_large_cheap_grid_is_computed_rather_than_read(tmp_path, monkeypatch):
    axes = {name: {"start": 0.1, "stop": 1, "num": 100} for name in ("rho", "k", "S_max")}
    study = rie.Study("quadratic", steps="exact", outputs=["scar"], parameters=axes)
    rie.sweep(study, tmp_path / "old.zarr", progress=False)
    monkeypatch.setattr("rie_fast.storage.chunks.Chunks.read", None)
    assert reusing(study, tmp_path / "old.zarr", points=2**21)[1] == 0


def test_a_reuse_that_is_the_store_or_no_cube_is_refused_before_anything_changes(old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.zarr").symlink_to(old)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/a.txt").write_text("mine")
    before = stamps(tmp_path)
    for store, named, cause in [
        (old, "./old.zarr/", "is the store itself"),
        ("link.zarr", old.as_uri(), "is the store itself"),
        (old / "inner.zarr", old, "one inside the other"),
        ("new.zarr", "absent.zarr", "reuse: absent.zarr: there is nothing there"),
        (old, ["notes"], "reuse: notes: there is no rie-fast cube"),
        ("new.zarr", rie.open_cube(old), "path or URL of a stored cube"),
    ]:
        with pytest.raises(rie.StudyError, match=cause):
            sweep(small(), store, reuse=named, overwrite=True)
    assert stamps(tmp_path) == before
    assert not (tmp_path / "new.zarr").exists()


def test_the_command_and_its_dry_run_say_how_many_points_are_reused(old, tmp_path):
    file = study_file(tmp_path, SMALL.replace("num = 7", "num = 13"))
    zipped = shutil.make_archive(str(old), "zip", old)
    arguments = "run", file, "-o", tmp_path / "new.zarr", "--reuse", zipped, "--no-plot"
    assert "Reused:        35 of 65 points" in command(*arguments, "--dry-run").out
    assert not (tmp_path / "new.zarr").exists()
    assert "Reused 35 of 65 points." in command(*arguments).out
    sweep(rie.Study.from_file(file), tmp_path / "fresh.zarr")
    assert files(tmp_path / "new.zarr") == files(tmp_path / "fresh.zarr")
    refused = command("run", file, "-o", old, "--reuse", old)
    assert (refused.code, "is the store itself" in refused.err) == (2, True)


def test_a_killed_run_resumes_and_still_reuses(tmp_path):
    file = study_file(tmp_path, SLOW)
    study = rie.Study.from_file(file)
    rie.sweep(study.replace(parameters={"k": study.axes["k"][:36]}), tmp_path / "old.zarr", progress=False)
    arguments = "run", file, "-o", tmp_path / "new.zarr", "--reuse", tmp_path / "old.zarr", "--no-plot", "--workers", 1
    with python("-c", SIGNALLED, int(signal.SIGKILL), "os.rename", "scar/c/", 3, *arguments, cwd=tmp_path) as process:
        assert process.wait() == -signal.SIGKILL
    assert len(done_blocks(tmp_path / "new.zarr")) == 2
    outcome = command(*arguments, points=None)
    assert 0 < int(re.search(r"Reused ([\d,]+)", outcome.out)[1].replace(",", "")) < 119 * 36
    assert_same(rie.open_cube(tmp_path / "new.zarr"), rie.sweep(study, progress=False))
