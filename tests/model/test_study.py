import pickle
from decimal import Decimal

import numpy as np
import pytest
import xarray as xr

from rie_fast import Study, StudyError
from rie_fast.model import serial
from rie_fast.model.identity import differences

TOML = 'title = "Réponse"\nlandscape = "double_well"\n\n[parameters]\nrho = [0.3, 0.1]\nk = 2\n'


def axis(**span):
    return Study("quadratic", parameters={"S_max": span}).axes["S_max"].tolist()


def test_a_range_holds_the_floats_that_a_person_would_type():
    assert axis(start=0.01, stop=0.5, num=50) == [float(Decimal(i) / 100) for i in range(1, 51)]
    assert axis(start=0.3, stop=-0.3, num=7) == [0.3, 0.2, 0.1, 0, -0.1, -0.2, -0.3]
    assert axis(start=1e-30, stop=3e-30, num=3) == [1e-30, 2e-30, 3e-30]
    assert axis(start=1e-5, stop=1e3, num=9, spacing="log") == [float(f"1e{i}") for i in range(-5, 4)]
    assert axis(start=0.25, stop=4, num=9, spacing="log")[::2] == [0.25, 0.5, 1, 2, 4]


def test_a_users_array_is_copied_and_left_as_it_is():
    values = np.linspace(0.01, 0.5, 50)
    study = Study("quadratic", parameters={"rho": values})
    values[0] = 7
    np.testing.assert_array_equal(study.axes["rho"], np.linspace(0.01, 0.5, 50))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(TOML.replace("\n", newline).encode(encoding))
    study = Study.from_file(tmp_path / "s.toml")
    assert study == Study("double_well", parameters={"rho": [0.3, 0.1], "k": 2.0})
    assert study.title == "Réponse"


@pytest.mark.parametrize(("broken", "line"), [(TOML.replace("k = 2", "k = 2,5"), 6), (TOML + "a = [1,", 7)])
def test_broken_toml_names_its_line(tmp_path, broken, line):
    (tmp_path / "s.toml").write_text(broken, encoding="utf-8")
    with pytest.raises(StudyError, match=f"not valid TOML.*line {line}"):
        Study.from_file(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"roh": 0.1}, r"parameters\.roh: .*Did you mean 'rho'"),
        ({"s_max": 1}, "Did you mean 'S_max'"),
        ({"duty": 0.1}, "nothing in this study uses 'duty'"),
        ({"steps": 10}, r"Move it above \[parameters\]"),
        ({"rho": np.nan}, r"parameters\.rho: NaN"),
        ({"rho": [0.1, np.nan]}, "NaN"),
        ({"rho": [0.1, -0.2]}, r"rho = -0\.2, but rho must be finite and zero or more"),
        ({"rho": np.inf}, "must be finite"),
        ({"rho_down": "rho - 1"}, r"rho_down = -0\.9 \(from 'rho - 1'\)"),
        ({"k": 0}, "k must be finite and greater than zero"),
        ({"T": -1}, "T must be"),
        ({"rho": []}, "the axis is empty"),
        ({"rho": [0.1, 0.2, 0.1]}, r"0\.1 is repeated"),
        ({"rho": {"start": 1, "stop": 1, "num": 3}}, "repeated"),
        ({"rho": {"start": 0, "stop": 1, "nmu": 3}}, "Did you mean 'num'"),
        ({"rho": {"start": 0, "stop": 1}}, r"rho\.num is missing"),
        ({"rho": {"start": 0, "stop": 1, "num": 2.5}}, "valid integer"),
        ({"rho": {"start": 0, "stop": 1, "num": 1e12}}, "less than or equal to 10000000"),
        ({"rho": {"start": 0, "stop": 1, "num": 3, "spacing": "log"}}, "cannot touch or cross zero"),
        ({"rho": range(10**12)}, "past the limit"),
        ({"rho": True}, "not a number"),
        ({"rho": [0.1, "0.2"]}, "not a number"),
        ({"rho": [[0.1, 0.2]]}, "flat list"),
        ({"rho": 1j}, "not a number"),
        ({"rho": "0,1"}, "needs an operator"),
        ({"rho": "2*rho_down"}, "go in a circle"),
        ({"rho": "2*x"}, "uses 'x', which the study does not give"),
        ({"q_lower": 0}, "q_lower <= q0 <= q_upper"),
        ({"rho": xr.DataArray([1, 2], dims="c"), "k": xr.DataArray([1, 2, 3], dims="c")}, "one length"),
        (
            {"rho": xr.DataArray([1, 2], {"c": [0, 1]}), "k": xr.DataArray([1, 2], {"c": [1, 0]})},
            "coordinate along 'c' differs",
        ),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(StudyError, match=message):
        Study("double_well", parameters=parameters)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"landscape": None}, "landscape: give one of"),
        ({"landscape": "double well"}, "Did you mean 'double_well'"),
        ({"landscape": "quadratc"}, "Did you mean 'quadratic'"),
        ({"landscape": "k*x^2"}, "does not depend on q"),
        ({"landscape": "work*q^2"}, "a cube uses that name"),
        ({"landscape": "quartic", "parameters": {"a": [0, 1]}}, "divides by a"),
        ({"parameters": {"a": 1}}, "nothing in this study uses 'a'"),
        ({"protocl": "ramp"}, "Did you mean 'protocol'"),
        ({"rho": 0.1}, r"Put it under \[parameters\]"),
        ({"protocol": "pulse"}, "Did you mean 'pulses'"),
        ({"protocol": "pulses", "parameters": {"rise": 0.4}}, r"2\*rise <= duty"),
        ({"protocol": {"t": [0, 2, 1], "S": [0, 1, 0]}}, r"t\[2\] does not"),
        ({"protocol": {"t": [0, 1], "S": [0, np.nan]}}, r"S\[1\] is nan"),
        ({"protocol": {"t": [0, 1], "S": [0, 1]}, "parameters": {"S_max": 2}}, "nothing in this study uses 'S_max'"),
        ({"protocol": {"file": "absent.csv"}}, r"absent\.csv"),
        ({"response": ["S", "S"]}, "needs `marks`"),
        ({"solution": "balanced"}, "Did you mean 'balanced_viscosity'"),
        ({"solution": ["energetic"] * 2}, "repeated"),
        ({"steps": 0}, "whole number"),
        ({"steps": [10, 2.5]}, "whole number"),
        ({"steps": "exact", "outputs": ["energy_defect"]}, "there is no energy_defect"),
        ({"outputs": ["scars"]}, "Did you mean 'scar'"),
        ({"search": {"points": 100}}, "known exactly"),
        ({"cases": {"num": 4, "bounds": {"rho": [1, 0]}}}, "the lower one first"),
        ({"cases": {"num": 4, "bounds": {"rho": [0, 1]}}, "parameters": {"rho": 1}}, "`cases` gives it too"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(StudyError, match=message):
        Study(**{"landscape": "quadratic"} | keys)


def test_default_outputs_follow_the_model():
    common = {"q_max", "q_res", "scar", "dissipation", "regime", "status"}
    assert set(Study("quadratic").outputs) == common | {"energy_defect"}
    assert set(Study("quartic", steps="exact").outputs) == common | {"ell_jump", "switched"}
    assert Study("cosh", outputs=["scar"]).outputs == ("scar", "status")


def rich_study():
    long = np.linspace(0, 1, 20_000)
    parameters = {
        "b": xr.DataArray([[1, 2], [3, 4]], {"tissue": ["skin", "gut"], "dose": [1, 10]}),
        "q_upper": [1, np.inf],
        "rho": {"start": 0.1, "stop": 1, "num": 4, "spacing": "log"},
        "rho_down": "2*rho",
    }
    cases = {"method": "latin_hypercube", "num": 5, "bounds": {"lam": [1, 2]}}
    return Study("q^4 - b*q^2", protocol={"t": long, "S": long**2}, parameters=parameters, cases=cases, steps=[9, 5])


def test_a_study_survives_json_and_pickle():
    study = rich_study()
    assert study.dims == ("steps", "tissue", "dose", "q_upper", "rho", "case")
    for copy in (serial.from_json(serial.to_json(study)), pickle.loads(pickle.dumps(study))):
        assert not differences(copy, study)
        assert (copy.fingerprint, repr(copy)) == (study.fingerprint, repr(study))


def test_at_fixes_dimensions_and_parameters():
    study = rich_study()
    point = study.at(steps=5, tissue="gut", dose=1, q_upper=2, rho=0.123, case=3)
    assert point.dims == ()
    values = point.values(["b", "rho_down", "lam"])
    assert list(values.values()) == [3, 0.246, study.parameters["lam"].values[3]]
    with pytest.raises(StudyError, match="not on its axis"):
        study.at(tissue="bone")


def test_identity_ignores_spelling_and_nothing_else():
    study = Study("k*q^2/2", parameters={"rho": [0, 0.5, 1], "k": 1})
    same = Study("k * q**2 / 2.0", title="x", parameters={"rho": {"start": 0, "stop": 1, "num": 3}, "rho_down": "rho"})
    assert study == same
    assert differences(study, study.replace(parameters={"rho": [1, 0.5, 0]})) == ["parameter rho is reversed"]
    changes = [
        {"steps": 10},
        {"outputs": "all"},
        {"search": {"points": 9}},
        {"response": "hill"},
        {"landscape": "k*q^2"},
    ]
    assert len({study.replace(**change).fingerprint for change in [{}, *changes]}) == 6
