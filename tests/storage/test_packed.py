"""Cubes that are handed on: in a zip file, or on a web server that runs here, on loopback."""

import shutil
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

import rie_fast as rie
from tests.storage.support import assert_same, command, files, flip, small, study_file, sweep

pytestmark = pytest.mark.filterwarnings("error::rie_fast.PartialCubeWarning")


@pytest.fixture
def store(tmp_path):
    sweep(small(outputs=["scar", "regime"]), tmp_path / "scan.zarr")
    return tmp_path / "scan.zarr"


def zipped(store, whole=False):
    return shutil.make_archive(store, "zip", *((store.parent, store.name) if whole else (store,)))


@pytest.mark.parametrize("whole", [False, True])
def test_a_zipped_cube_opens_and_verifies(store, whole):
    archive = zipped(store, whole)
    assert_same(rie.open_cube(archive), rie.open_cube(store))
    assert "is sound" in command("verify", archive).out
    (store / "scar/c/1/1").unlink()
    with pytest.warns(rie.PartialCubeWarning, match="3 of its 4"):
        rie.open_cube(zipped(store, whole))


def test_fsspec_s_own_way_into_a_zip_opens_the_whole_cube(store):
    assert_same(rie.open_cube(f"zip://::file://{zipped(store)}"), rie.open_cube(store))


def test_a_damaged_zip_is_named(store):
    archive = store.with_suffix(".zip")
    with zipfile.ZipFile(archive, "w") as file:
        for key, data in files(store).items():
            file.writestr(key, data)
    flip(archive, archive.read_bytes().index((store / "scar/c/0/0").read_bytes()) + 20)
    assert "damaged: scar/c/0/0" in command("verify", archive).out
    archive.write_bytes(archive.read_bytes()[:-100])
    with pytest.raises(rie.StudyError, match="not a whole zip"):
        rie.open_cube(archive)
    with pytest.raises(rie.StudyError, match="nothing there"):
        rie.open_cube(store.with_name("absent.zip"))


def test_a_zip_of_two_cubes_is_refused(store, tmp_path_factory):
    shutil.copytree(store, store.with_name("other.zarr"))
    with pytest.raises(rie.StudyError, match="several stores"):
        rie.open_cube(shutil.make_archive(tmp_path_factory.mktemp("out") / "both", "zip", store.parent))


def test_a_run_writes_no_zip_but_resumes_a_folder_of_that_name(store, tmp_path):
    zipped(store)
    study, before = study_file(tmp_path), files(tmp_path)
    for name in ("b.zarr.zip", "scan.zarr.zip"):
        for flag in ("--overwrite", "--dry-run"):
            assert "which a run cannot write" in command("run", study, "-o", tmp_path / name, flag).err
    assert files(tmp_path) == before
    assert not (tmp_path / "b.zarr.zip").exists()
    folder = store.rename(tmp_path / "b.zarr.zip")
    assert (sweep(small(outputs=["scar", "regime"]), folder).status == 1).all()


class Handler(SimpleHTTPRequestHandler):
    def list_directory(self, path):
        return super().list_directory(path) if self.server.folders == 200 else self.send_error(self.server.folders)

    def send_head(self):
        return self.send_error(503) if self.path.endswith(self.server.failing) else super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(store):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=store.parent)) as server:
        server.socket.listen(64)
        server.folders, server.failing, server.url = 404, (), f"http://127.0.0.1:{server.server_port}/scan.zarr"
        Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("folders", [200, 403, 404])
def test_a_server_need_not_list_its_folders(store, server, folders):
    server.folders = folders
    assert_same(rie.open_cube(server.url), rie.open_cube(store))
    assert "is sound" in command("verify", server.url).out
    (store / "scar/c/1/1").unlink()
    with pytest.warns(rie.PartialCubeWarning, match="3 of its 4"):
        rie.open_cube(server.url)
    with pytest.raises(rie.StudyError, match="nothing there"):
        rie.open_cube(f"{server.url}2")


def test_a_server_s_error_is_not_a_pending_block(server):
    server.failing = "scar/c/1/1"
    with pytest.raises(rie.RunError, match="503"):
        rie.open_cube(server.url)
