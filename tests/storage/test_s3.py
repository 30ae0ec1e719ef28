"""Cubes on an S3 server that runs here, on loopback."""

import errno
import logging
import traceback
from contextlib import nullcontext

import fsspec
import pytest
import xarray as xr
from botocore.exceptions import ClientError
from fsspec.implementations.memory import MemoryFileSystem
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem
from s3fs.errors import translate_boto_error

import rie_fast as rie
from rie_fast.storage.location import Location
from tests.storage.support import assert_same, command, counting, files, small, study_file, sweep

KEY, SECRET = "dummy-key-id", "dummy/secret+value"


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    absent = str(tmp_path_factory.mktemp("aws") / "absent")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", absent)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", absent)
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("AWS_PROFILE", raising=False)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        options = {"key": KEY, "secret": SECRET, "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}"}
        fsspec.filesystem("s3", **options).mkdir("cubes")
        yield options
        server.stop()


@pytest.fixture
def s3(options):
    return fsspec.filesystem("s3", **options, use_listings_cache=False)


def test_a_cube_is_written_resumed_and_read(options, s3, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    url, study = "s3://cubes/runs/scan.zarr", small(outputs=["scar", "regime"])
    expected = sweep(study, tmp_path / "local.zarr").load()
    assert_same(sweep(study, url, storage_options=options), expected)

    s3.rm_file(f"{url}/status/c/1/1")
    s3.pipe_file(f"{url}/scar/c/0/0", b"damaged")
    with pytest.warns(rie.PartialCubeWarning):
        rie.open_cube(url, storage_options=options)
    with counting() as computed:
        cube = sweep(study, url, storage_options=options)
    assert computed.call_count == 2
    assert_same(xr.open_zarr(url, storage_options=options), expected)
    stored = {path.partition("scan.zarr/")[2]: s3.cat_file(path) for path in s3.find(url)}
    assert stored == files(tmp_path / "local.zarr")
    shown = f"{stored} {cube!r} {cube.encoding} {dict(cube.scar.data.dask)} {caplog.text}"
    assert KEY not in shown
    assert SECRET not in shown


def test_the_commands_take_a_url(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = [f"--storage-option={name}={value}" for name, value in options.items()]
    url = "s3://cubes/commands.zarr/"
    for arguments in (["run", study_file(tmp_path), "-o", url], ["info", url], ["verify", url]):
        outcome = command(*arguments, *flags, points=None)
        assert outcome.code == 0, outcome.err
        assert SECRET not in outcome.out + outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["commands.png", "scan.toml"]


def test_identity_and_overwrite_hold_there_too(options, s3):
    first, second = (rie.Study("double_well", outputs=["scar"], parameters={"k": k}) for k in (1, 2))
    s3.pipe({"cubes/theirs/data.csv": b"mine", "cubes/one.zarr.bak/scar/c": b"mine"})
    sweep(first, "s3://cubes/one.zarr", storage_options=options)
    s3.pipe_file("cubes/one.zarr/scar.png", b"mine")
    with pytest.raises(rie.StudyError, match="parameter k"):
        sweep(second, "s3://cubes/one.zarr", storage_options=options)
    with pytest.raises(rie.StudyError, match="not a rie-fast cube"):
        sweep(second, "s3://cubes/theirs", storage_options=options, overwrite=True)
    assert_same(sweep(second, "s3://cubes/one.zarr", storage_options=options, overwrite=True), sweep(second))
    for path in ("theirs/data.csv", "one.zarr.bak/scar/c", "one.zarr/scar.png"):
        assert s3.cat_file(f"cubes/{path}") == b"mine"


def test_the_first_of_two_creators_wins(options):
    location = Location("s3://cubes/race.zarr", options)
    for data in (b"first", b"second"):
        location.write("zarr.json", data, exclusive=True)
    assert location.read("zarr.json") == b"first"


@pytest.mark.parametrize(
    ("refusal", "rival", "reads_fail", "left"),
    [
        (errno.EINVAL, True, True, b"rival"),  # 412, and then the server is unwell
        (errno.ENOSYS, True, True, b"rival"),
        (errno.ENOSYS, True, False, b"rival"),
        (errno.EBUSY, False, False, None),  # 409: a rival's put is under way
        (errno.ENOSYS, False, False, b"ours"),  # 501: there are no conditional puts
    ],
)
def test_a_refused_put_is_not_forced_on_a_guess(options, monkeypatch, refusal, rival, reads_fail, left):
    location, call = Location(f"s3://cubes/put-{refusal}-{rival}-{reads_fail}.zarr", options), S3FileSystem._call_s3
    refused = []

    async def unwell(self, method, *arguments, **keys):
        if keys.pop("IfNoneMatch", None):
            if rival:
                await call(self, method, *arguments, **keys | {"Body": b"rival"})
            refused.append(method)
            raise OSError(refusal, "refused")
        if refused and reads_fail and method != "put_object":
            raise OSError(errno.EBUSY, "slow down")
        return await call(self, method, *arguments, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(S3FileSystem, "_call_s3", unwell)
        with pytest.raises(OSError, match=r"refused|slow") if reads_fail or not left else nullcontext():
            location.write("zarr.json", b"ours", exclusive=True)
    assert refused
    assert location.read("zarr.json") == left


@pytest.mark.parametrize("markers", [["/"], [""], ["/", "/scar/", "/scar/c/"]])
def test_a_folder_marker_is_no_store(options, s3, markers):
    name, study = f"marked{len(''.join(markers))}.zarr", small(outputs=["scar"])
    for marker in markers:
        s3.call_s3("put_object", Bucket="cubes", Key=name + marker, Body=b"")
    assert_same(sweep(study, f"s3://cubes/{name}", storage_options=options), sweep(study))
    other = study.replace(steps=100)
    assert_same(sweep(other, f"s3://cubes/{name}", storage_options=options, overwrite=True), sweep(other))


@pytest.mark.parametrize(("key", "data"), [("file.zarr", b"mine"), ("flag.zarr/_SUCCESS", b"")])
def test_any_other_object_is_left_alone(options, s3, key, data):
    s3.pipe_file(f"cubes/{key}", data)
    with pytest.raises(rie.StudyError, match="not a rie-fast cube"):
        sweep(small(), f"s3://cubes/{key.partition('/')[0]}", storage_options=options, overwrite=True)


def test_a_missing_bucket_is_a_plain_error(options):
    with pytest.raises(rie.RunError, match=r"Cannot use s3://absent/scan\.zarr.*bucket"):
        sweep(small(), "s3://absent/scan.zarr", storage_options=options)


class Indiscreet(MemoryFileSystem):
    protocol = "indiscreet"

    def cat_file(self, path, **_):
        raise Exception(f"denied for {self.storage_options}")


@pytest.mark.parametrize(
    ("url", "given"),
    [
        ("indiscreet://scan.zarr", {"secret": SECRET}),
        ("indiscreet://scan.zarr", {"key": SECRET[:5], "client_kwargs": {"token": SECRET}}),
        (f"indiscreet://{KEY}:{SECRET}@bucket/scan.zarr", None),
        (f"simplecache::indiscreet://{KEY}:{SECRET}@bucket/scan.zarr", None),
        (f"indiscreet://bucket/scan.zarr?signature={SECRET}", None),
    ],
)
def test_credentials_reach_no_error(url, given):
    fsspec.register_implementation("indiscreet", Indiscreet)
    with pytest.raises((rie.StudyError, rie.RunError), match=r"denied|credentials") as caught:
        sweep(small(), url, storage_options=given)
    assert SECRET[5:] not in "".join(traceback.format_exception(caught.value))


def test_a_conflict_of_conditional_requests_is_tried_again(options, monkeypatch):
    call, conflicts = S3FileSystem._call_s3, [1, 2]

    async def busy(self, method, *arguments, **keys):
        if keys.get("IfNoneMatch") and conflicts and conflicts.pop():
            raise translate_boto_error(ClientError({"Error": {"Code": "ConditionalRequestConflict"}}, "PutObject"))
        return await call(self, method, *arguments, **keys)

    monkeypatch.setattr(S3FileSystem, "_call_s3", busy)
    study = small(outputs=["scar"])
    assert_same(sweep(study, "s3://cubes/conflict.zarr", storage_options=options), sweep(study))
    assert not conflicts


def test_a_cube_there_is_reused(options, tmp_path, capsys):
    study = small(outputs=["scar"])
    sweep(study.at(S_max=2), "s3://cubes/coarse.zarr", storage_options=options)
    for store in ("s3://cubes/fine.zarr", tmp_path / "fine.zarr", None):
        assert_same(rie.sweep(study, store, reuse="s3://cubes/coarse.zarr", storage_options=options), sweep(study))
        assert "Reused 7 of 35 points" in capsys.readouterr().err
    with pytest.raises(rie.StudyError, match="the store itself"):
        sweep(study, "s3://cubes/fine.zarr", reuse="s3a://cubes/fine.zarr/", storage_options=options)
