"""Damage is named and repaired, and a full disk loses nothing."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import rie_fast as rie
from rie_fast.storage.location import DRAFT
from tests.storage.support import (
    assert_same,
    command,
    counting,
    done_blocks,
    files,
    flip,
    small,
    study_file,
    sweep,
)


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep(rie.Study.from_file(study_file(tmp_path)), "scan.zarr")
    assert done_blocks(tmp_path / "scan.zarr") == {"c/0/0", "c/0/1", "c/1/0", "c/1/1"}
    return tmp_path / "scan.zarr"


def run():
    return command("run", "scan.toml", "--no-plot")


def truncate(path):
    path.write_bytes(path.read_bytes()[:-9])


def empty(path):
    path.write_bytes(b"")


def test_verify_names_each_bad_chunk_and_run_repairs_them(store):
    sound = files(store)
    assert command("verify", store).code == 0
    flip(store / "q_res/c/0/0")
    truncate(store / "scar/c/1/1")
    (store / "ell_jump/c/1/0").unlink()

    found = command("verify", store)
    assert found.code == 1
    assert found.out.splitlines()[:3] == ["missing: ell_jump/c/1/0", "damaged: q_res/c/0/0", "damaged: scar/c/1/1"]
    with counting() as computed:
        assert "3 blocks computed, 3 of them repaired, 1 already done" in run().out
    assert computed.call_count == 3
    assert files(store) == sound
    assert command("verify", store).code == 0


@pytest.mark.parametrize("harm", [flip, truncate, empty, Path.unlink])
@pytest.mark.parametrize("key", ["status/c/1/1", "rho/c/0", "rho/zarr.json", "status/zarr.json", "scar/zarr.json"])
def test_any_file_can_be_repaired(store, key, harm):
    sound = files(store)
    harm(store / key)
    found = command("verify", store)
    assert found.code == 1
    assert f": {key}" in found.out
    with counting() as computed:
        assert run().code == 0
    assert computed.call_count == (key == "status/c/1/1")
    assert files(store) == sound


def edit(old, new):
    def harm(path):
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    return harm


@pytest.mark.parametrize(
    "harm",
    [
        truncate,
        empty,
        Path.unlink,
        edit("0.65", "0.75"),
        edit('"float64"', '"float32"'),
        edit('"inline"', '"inlind"'),
        edit('"q_res": {', '"q_rer": {'),
    ],
)
def test_a_damaged_root_file_costs_no_block(store, harm):
    before = rie.open_cube(store).load()
    harm(store / "zarr.json")
    found = command("verify", store)
    assert found.code == 1
    assert "zarr.json" in found.out + found.err
    with counting() as computed:
        assert run().code == 0
    assert computed.call_count == 0
    assert command("verify", store).code == 0
    assert_same(rie.open_cube(store), before)
    assert_same(xr.open_zarr(store), before)


def test_a_damaged_root_file_does_not_let_another_study_in(store):
    truncate(store / "zarr.json")
    before, other = files(store), small(steps=100)
    with pytest.raises(rie.RunError, match="damaged"):
        sweep(other, store)
    assert files(store) == before
    assert_same(sweep(other, store, overwrite=True), sweep(other))


def zeros(path):
    path.write_bytes(bytes(path.stat().st_size))


@pytest.mark.parametrize("harm", [empty, zeros])
@pytest.mark.parametrize("lost", [["zarr.json", "status/zarr.json"], ["**/zarr.json"]])
def test_a_cube_that_has_lost_its_name_in_a_power_cut_can_be_overwritten(store, tmp_path, harm, lost):
    for path in (path for pattern in lost for path in store.glob(pattern)):
        harm(path)
    (store / "notes.txt").write_bytes(b"mine")
    before = files(store)
    for outcome in (run(), command("info", store)):
        assert "power cut" in outcome.err
        assert "--overwrite" in outcome.err
    assert files(store) == before
    other = small(steps=100, parameters={"S_max": None, "k": [1, 2, 3, 4, 5]})
    sweep(other, store, overwrite=True)
    sweep(other, tmp_path / "fresh.zarr")
    assert files(store) == files(tmp_path / "fresh.zarr") | {"notes.txt": b"mine"}


def test_an_empty_root_file_is_overwritten_only_where_no_other_data_lie(tmp_path):
    zarr.create_array(tmp_path, name="status", data=np.arange(3))
    empty(tmp_path / "zarr.json")
    empty(tmp_path / "status/zarr.json")
    with pytest.raises(rie.StudyError, match="not a rie-fast cube"):
        sweep(small(), tmp_path, overwrite=True)
    shutil.rmtree(tmp_path / "status")
    assert_same(sweep(small(), tmp_path, overwrite=True), sweep(small()))


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="names files by their descriptors")
def test_the_disk_has_what_a_power_cut_must_not_lose(store, monkeypatch):
    synced = []

    def note(handle):
        path = Path(os.readlink(f"/proc/self/fd/{handle}"))
        synced.append((os.path.relpath(path, store.resolve()), len(done_blocks(store)), path.stat().st_size))

    monkeypatch.setattr(os, "fsync", note)
    sweep(small(steps=100), store, overwrite=True)
    # First the removal of the old chunks, and then each file that names the study, before its name is given to it.
    assert [DRAFT.sub("", name) for name, *_ in synced] == [".", "zarr", ".", "status/zarr", "status"]
    assert all(size and not blocks for _, blocks, size in synced)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("keep_attrs", [True, False])
def test_a_variable_that_a_user_appends_costs_no_block(store, keep_attrs):
    cube = rie.open_cube(store).load()
    xr.Dataset({"mine": ("rho", range(7))}, attrs=cube.attrs if keep_attrs else {}).to_zarr(store, mode="a")
    assert "0 blocks computed" in run().out
    assert_same(rie.open_cube(store), cube)
    assert xr.open_zarr(store).mine.sum() == 21


def test_a_wrong_chunk_size_in_one_description_is_outvoted(store):
    sound, root = files(store), json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["status"]["chunk_grid"]["configuration"]["chunk_shape"][0] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    assert_same(rie.open_cube(store), sweep(small()))
    assert "0 blocks computed" in run().out
    assert files(store) == sound


@pytest.mark.parametrize(("name", "change"), [("scar", 1e-7), ("energy_defect", 1e-9), ("regime", 1), ("status", 1)])
def test_verify_catches_one_wrong_value_behind_a_valid_checksum(store, name, change):
    array = zarr.open_array(store / name, mode="r+")
    array[1, 3] = array[1, 3] + change
    found = command("verify", store)
    assert found.code == 1
    assert f"wrong: {name} at rho=0.15, S_max=3.0" in found.out
    assert "--overwrite" in found.err


def test_verify_catches_a_misplaced_chunk_by_its_sample(store, monkeypatch):
    monkeypatch.setattr("rie_fast.engine.verify._NANOSECONDS", 1e4)
    shutil.copy(store / "q_max/c/0/0", store / "q_max/c/1/0")
    found = command("verify", store, "--seed", 0)
    assert "wrong: q_max" in found.out
    assert "35 points" not in found.out


def test_the_disk_can_fill_at_any_write(tmp_path, monkeypatch):
    study, write = small(outputs=["scar"]), Path.write_bytes
    sweep(study, tmp_path / "sound")
    sound = files(tmp_path / "sound")
    for room in range(len(sound)):
        store, writes = tmp_path / str(room), itertools.count()

        def filling(path, data, room=room, writes=writes):
            if next(writes) < room:
                return write(path, data)
            write(path, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(Path, "write_bytes", filling)
            with pytest.raises(rie.RunError, match=r"The disk is full.*run the same again"):
                sweep(study, store, workers=1)
        assert files(store).items() <= sound.items()
        done = len(done_blocks(store))
        with counting() as computed:
            sweep(study, store)
        assert computed.call_count == 4 - done
        assert files(store) == sound
