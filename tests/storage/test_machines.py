"""Cubes travel between processors and operating systems."""

import math
import os
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast import cli, drafts
from rie_fast.formulas import parse
from tests.storage.support import assert_same, command, counting, small, study_file, sweep


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("10^-5", Fraction(1, 10**5)),
        ("0.3^4", Fraction(0.3) ** 4),
        ("(-1.1)^7", Fraction(-1.1) ** 7),
        ("sinh(2)", (Decimal(2).exp() - Decimal(-2).exp()) / 2),
        ("log2(10)", Decimal(10).ln() / Decimal(2).ln()),
    ],
)
def test_a_constant_is_rounded_correctly_whatever_numpy_gives(text, right, monkeypatch):
    operate = parse._operate
    monkeypatch.setattr(parse, "_operate", lambda op, *args: operate(op, *args) * (1 if op == "neg" else 1 + 2e-15))
    assert parse.parse.__wrapped__(text).program[0].value.hex() == float(right).hex()


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"k": "1 + 0.1*S_max + 10^-5"}},
        {"parameters": {"k": "sinh(2)", "a": "0.6^4"}},
        {"landscape": "q^4 - 0.3^4*q^2 + exp(-1)*q^6 + 0.3^4*q", "response": "S/(S + 10^0.3)"},
    ],
)
def test_a_cube_whose_constants_another_processor_rounded_opens_verifies_and_resumes(changes, tmp_path, monkeypatch):
    store, rounded = tmp_path / "scan.zarr", parse._correctly_rounded
    with monkeypatch.context() as patch:
        patch.setattr(parse, "_correctly_rounded", lambda *args: math.nextafter(rounded(*args), 9))
        parse.parse.cache_clear()
        theirs = sweep(small(**changes), store).compute()
    parse.parse.cache_clear()
    assert theirs.attrs["fingerprint"] != small(**changes).fingerprint
    assert [command(name, store).code for name in ("info", "verify")] == [0, 0]
    assert rie.open_cube(store).rie.trajectory(rho=0.15, S_max=1).status == 1
    (store / "status/c/0/0").unlink()
    with counting() as computed:
        cube = sweep(small(**changes), store)
    assert computed.call_count == 1
    xr.testing.assert_allclose(cube.compute(), theirs, rtol=1e-9)
    assert command("verify", store).code == 0


def test_an_edited_constant_is_still_noticed():
    cube = sweep(small(parameters={"k": "1 + 0.1*S_max + 10^-5"}))
    with pytest.raises(rie.StudyError, match="edited or damaged"):
        _ = cube.assign_attrs(study=cube.attrs["study"].replace("10^-5", "10^-5.000001")).rie.study


@pytest.mark.parametrize("host", ["", "localhost"])
def test_a_file_url_is_decoded(tmp_path, host):
    folder = tmp_path / "my cubes é"
    url = (folder / "a.zarr").as_uri().replace("//", f"//{host}", 1)
    assert command("run", study_file(tmp_path), "-o", url).code == 0
    assert sorted(path.name for path in folder.iterdir()) == ["a.png", "a.zarr"]
    assert_same(rie.open_cube(url), sweep(small()))


def test_a_cube_that_an_undecoded_url_made_is_still_found(tmp_path):
    sweep(small(), tmp_path / "my%20cubes/a.zarr")
    assert_same(rie.open_cube((tmp_path / "my cubes/a.zarr").as_uri()), sweep(small()))


def test_patterns_reach_the_command_unexpanded_on_windows(monkeypatch):
    seen = {}
    monkeypatch.setattr(cli, "app", lambda **options: seen.update(options) or exit())
    command("fit", "--data", "plate_*.csv")
    assert seen["windows_expand_args"] is False


def test_a_file_that_another_program_holds_is_named_with_the_fix(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (target := tmp_path / "scan.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(rie.RunError, match=r"scan\.csv\. Close it"), drafts.writing(target, True, "") as draft:
        draft.write_text("new")
    assert (os.listdir(tmp_path), target.read_text()) == (["scan.csv"], "old")


def test_a_draft_inherits_the_permissions_of_its_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with drafts.writing(tmp_path / "scan.csv", False, "") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_name_that_zarr_reserves_warns(tmp_path):
    with pytest.warns(UserWarning, match="may not read __x"):
        sweep(small(parameters={"rho": xr.DataArray(np.array([0.1, 0.2]), dims="__x")}), tmp_path / "scan.zarr")
