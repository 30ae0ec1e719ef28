"""Which stores a run may use, and what it may remove."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.engine import fill
from rie_fast.storage.location import Location
from tests.storage.support import assert_same, blocks_of, command, counting, files, small, stamps, sweep


@pytest.fixture
def store(tmp_path):
    sweep(small(), tmp_path / "scan.zarr")
    return tmp_path / "scan.zarr"


@pytest.fixture
def no_locks(monkeypatch):
    monkeypatch.setattr(Location, "lock", lambda self: nullcontext(False))


def set_attrs(store, **attrs):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= attrs
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"parameters": {"k": 2}}, "parameter k is 1.0 in the store and 2.0 in this study"),
        ({"parameters": {"S_max": [5, 3, 2, 1, 0.5]}}, "S_max is reversed"),
        ({"parameters": {"S_max": [0.5, 1, 2 + 1e-15, 3, 5]}}, "S_max at position 2"),
        ({"steps": 201}, "steps is 200"),
        ({"solution": "balanced_viscosity"}, "solution is energetic"),
        ({"outputs": "all"}, "outputs"),
    ],
)
def test_another_study_is_refused_and_the_difference_named(store, changes, named):
    before = stamps(store)
    with pytest.raises(rie.StudyError, match=named):
        sweep(small(**changes), store)
    assert stamps(store) == before


def test_an_edited_record_is_another_study(tmp_path):
    def study(peak):
        (tmp_path / "record.csv").write_text(f"t,S\n0,0\n1,{peak}\n2,0\n")
        return rie.Study("double_well", protocol={"file": tmp_path / "record.csv"})

    sweep(study(2), tmp_path / "scan.zarr")
    with pytest.raises(rie.StudyError, match="the record's S at position 1"):
        sweep(study(2.5), tmp_path / "scan.zarr")


def test_a_new_title_or_spelling_is_the_same_study(store):
    same = small(title="Renamed", parameters={"k": 1, "S_max": np.array([0.5, 1.0, 2.0, 3.0, 5.0])})
    with counting() as computed:
        cube = sweep(same, store, points=5, workers=1)
    assert computed.call_count == 0
    assert cube.title == cube.rie.study.title == "Renamed"
    assert command("verify", store).code == 0


def test_whole_labels_may_be_spelt_as_floats(tmp_path):
    for labels in (np.array([1, 2], "int32"), [1.0, 2.0]):
        rho = xr.DataArray([0.1, 0.2], {"cell": labels})
        assert sweep(small(parameters={"rho": rho}), tmp_path / "scan.zarr").cell.dtype == "int64"


def test_overwrite_replaces_the_cube_and_spares_the_rest(store, tmp_path):
    (store / "notes").mkdir()
    for name in ("notes.txt", "notes/draft.partial"):
        (store / name).write_text("mine")
    other = rie.Study("double_well", outputs=["scar"], parameters={"k": [1, 2]})
    sweep(other, store, overwrite=True)
    sweep(other, tmp_path / "fresh.zarr")
    assert files(store) == files(tmp_path / "fresh.zarr") | {"notes.txt": b"mine", "notes/draft.partial": b"mine"}


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("target", ["thesis", "thesis/chapter.tex", "theirs.zarr", "derived.zarr", "."])
def test_what_is_not_a_cube_is_never_touched(store, tmp_path, target, overwrite):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/chapter.tex").write_text("years of work")
    xr.Dataset({"status": ("x", [1, 2])}).to_zarr(tmp_path / "theirs.zarr")
    xr.Dataset({"status": rie.open_cube(store).status}).to_zarr(tmp_path / "derived.zarr")
    before = stamps(tmp_path)
    with pytest.raises(rie.StudyError, match=r"is not a rie-fast cube|another program saved"):
        sweep(small(), tmp_path / target, overwrite=overwrite)
    assert stamps(tmp_path) == before


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube.sortby("rho", ascending=False),
        lambda cube: cube.transpose(),
        lambda cube: cube.isel(rho=slice(4)),
        lambda cube: cube.drop_vars("scar"),
    ],
)
def test_a_rearranged_copy_is_not_taken_for_the_cube(store, tmp_path, change):
    copy = tmp_path / "copy.zarr"
    change(xr.open_zarr(store).load()).to_zarr(copy)
    before = stamps(copy)
    for use in (rie.open_cube, lambda copy: sweep(small(), copy)):
        with pytest.raises(rie.StudyError, match=r"xarray\.open_zarr"):
            use(copy)
    assert stamps(copy) == before


def test_a_newer_format_is_refused_by_everything(store):
    set_attrs(store, format_version=2)
    before = stamps(store)
    for use in (rie.open_cube, lambda s: sweep(small(), s), lambda s: sweep(small(), s, overwrite=True)):
        with pytest.raises(rie.StudyError, match=r"format_version 2.*Upgrade"):
            use(store)
    assert [command(name, store).code for name in ("info", "verify")] == [2, 2]
    assert stamps(store) == before


def test_a_cube_says_when_two_versions_computed_it(store):
    set_attrs(store, versions=json.dumps({"rie-fast": "0.0.1"}))
    assert "resumed_with" not in sweep(small(), store).attrs
    (store / "status/c/0/0").unlink()
    with pytest.warns(UserWarning, match=r"begun by rie-fast 0\.0\.1"):
        cube = sweep(small(), store)
    assert [entry["rie-fast"] for entry in json.loads(cube.resumed_with)] == [rie.__version__]


def test_blocks_of_another_study_are_not_adopted(store, tmp_path):
    sweep(small(steps=100), tmp_path / "other.zarr")
    shutil.copy(tmp_path / "other.zarr/zarr.json", store)
    for use in (rie.open_cube, lambda s: sweep(small(steps=100), s)):
        with pytest.raises(rie.RunError, match="is mixed"):
            use(store)


def test_without_locks_two_runs_of_one_study_agree(store, tmp_path, no_locks):
    with blocks_of(12), ThreadPoolExecutor(2) as pool:
        for cube in pool.map(lambda _: rie.sweep(small(), tmp_path / "both.zarr", progress=False), range(2)):
            assert (cube.status == 1).all()
    assert files(tmp_path / "both.zarr") == files(store)


@pytest.mark.parametrize("rival_writes_before", ["zarr.json", "scar/c/0/1"])
def test_without_locks_a_rival_study_never_mixes_in(tmp_path, no_locks, monkeypatch, rival_writes_before):
    store, rival, write, waiting = tmp_path / "scan.zarr", small(steps=100), Location.write, [rival_writes_before]

    def interrupted(location, key, data, exclusive=False):
        if key in waiting:
            waiting.clear()
            fill.fill_store(rival, location, workers=1, client=None, progress=False, overwrite=True)
        write(location, key, data, exclusive)

    monkeypatch.setattr(Location, "write", interrupted)
    with pytest.raises((rie.StudyError, rie.RunError), match=r"another (study|run)"):
        sweep(small(), store, workers=1)
    assert_same(sweep(rival, store), sweep(rival))


@pytest.mark.parametrize("dim", ["a/b", "..", "zarr.json"])
def test_a_dimension_must_be_able_to_name_a_folder(tmp_path, dim):
    with pytest.raises(rie.StudyError, match="Rename that dimension"):
        sweep(small(parameters={"rho": xr.DataArray([0.1, 0.2], dims=[dim])}), tmp_path / "scan.zarr")
    assert not list(tmp_path.iterdir())


def test_names_that_a_file_system_confuses_are_an_error(tmp_path, monkeypatch):
    for name in ("read", "write"):
        real = getattr(Location, name)
        monkeypatch.setattr(Location, name, lambda self, key, *a, real=real, **k: real(self, key.lower(), *a, **k))
    study = rie.Study("double_well", parameters={"k": [1, 2], "K": [1, 2, 3], "rho": "0.1*K"})
    with pytest.raises(rie.RunError, match="differ only in case"):
        sweep(study, tmp_path / "scan.zarr")


@pytest.mark.parametrize("store", ["", 3, Path("s3://bucket/scan.zarr"), "nosuchscheme://scan.zarr"])
def test_a_store_must_be_a_path_or_a_url(tmp_path, monkeypatch, store):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rie.StudyError):
        sweep(small(), store)
    assert not list(tmp_path.iterdir())
