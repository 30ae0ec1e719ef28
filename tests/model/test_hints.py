"""Each refusal of a common slip leads to its fix."""

import tomllib

import pytest

import rie_fast as rie
from tests.storage.support import command

STAGES = 'protocol = { stages = [{ hold = "D", duration = "d" }, { hold = 0, duration = 10 }] }'


def refusal(landscape="quadratic", **keys):
    with pytest.raises(rie.StudyError) as caught:
        rie.Study(landscape, **keys)
    return str(caught.value)


@pytest.mark.parametrize(
    "protocol",
    ["D*(t<d)", "D if t<d else 0", "D*sign(d - t)", "D*heaviside(d - t)", "D*(t >= 0)*d", "Heaviside(d - t)*D"],
)
def test_a_condition_points_to_stages(protocol):
    assert STAGES in refusal(protocol=protocol, parameters={"D": 2, "d": 0.3})


def test_that_dose_runs():
    cube = rie.sweep(rie.Study("double_well", **tomllib.loads(STAGES), parameters={"D": 2, "d": 0.3}), progress=False)
    assert cube.scar.item() == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"landscape": "k(q-a)^2"}, "write k*(...)."),
        ({"landscape": "q^2 + stiff(q - 1)"}, "write stiff*(...)."),
        ({"landscape": "coshh(q)"}, "Did you mean 'cosh'?"),
        ({"landscape": "q^2*(q > 0)"}, "min, max or abs"),
        ({"landscape": "e^q"}, "exp(...)"),
        ({"landscape": "q²"}, "q^2"),
        ({"landscape": "k*q⁴/4"}, "q^4"),
        ({"landscape": "q^4 - a²*q^2"}, "a^2"),
        ({"landscape": "q^2 + ρ*q"}, "Spell it rho."),
        ({"landscape": "cos(π*q)"}, "Spell it pi."),
        ({"parameters": {"ρ": 0.1}}, "Spell it rho."),
        ({"parameters": {"q₀": 0.1}}, "Spell it q0."),
        ({"parameters": {"rho": {"start": 0, "stop": 1, "step": 0.1}}}, "num = 11"),
        ({"parameters": {"rho": {"start": 0, "stop": 1, "step": 0}}}, "Give num,"),
        ({"protocol": "oxygen.csv"}, 'protocol = { file = "oxygen.csv" }'),
        ({"protocol": "data/day 1.XLSX"}, 'protocol = { file = "data/day 1.XLSX" }'),
    ],
)
def test_a_slip_gets_its_fix(keys, hint):
    assert hint in refusal(**keys)


def test_names_that_only_look_like_slips_still_work():
    study = rie.Study("e*q^2/2 + ρ*q + a²*q^4", parameters={"e": 1, "ρ": 0, "a²": 0})
    assert rie.sweep(study, progress=False).scar.item() == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("rho = [.1, .2]", [0.1, 0.2]),
        ("rho = 1.", 1.0),
        ("q0 = −0.15", -0.15),
        ("q0 = [−.15, 0.]", [-0.15, 0]),
        ("landscape = double_well  # two wells", "double_well"),
        ("landscape = k*q^2/2", "k*q^2/2"),
        ("landscape = “double_well”", "double_well"),
        ("solution = [energetic, balanced_viscosity]", ["energetic", "balanced_viscosity"]),
        ("rho = 0,15", 0.15),
        ("rho = 0.1, 0.2", [0.1, 0.2]),
        ("rho = { start: 0, stop: 1 }", {"start": 0, "stop": 1}),
    ],
)
def test_broken_toml_is_quoted_and_mended(tmp_path, line, value):
    (tmp_path / "s.toml").write_text(f'title = "x"\n{line}\nsteps = 10\n', encoding="utf-8")
    with pytest.raises(rie.StudyError, match="line 2") as caught:
        rie.Study.from_file(tmp_path / "s.toml")
    _, quoted, _, mended = str(caught.value).split("\n")
    assert quoted.strip() == line
    assert list(tomllib.loads(mended).values()) == [value]


def test_the_command_explains_a_list_without_brackets_and_a_cube_for_a_study(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "s.toml").write_text('landscape = "quadratic"')
    rie.sweep(rie.Study.from_file("~/s.toml"), tmp_path / "cube", progress=False)
    for arguments, hint in (((tmp_path / "s.toml", "--set", "k=1,2"), "[1, 2]"), ((tmp_path / "cube",), "rie info")):
        outcome = command("run", *arguments)
        assert outcome.code == 2
        assert hint in outcome.err
