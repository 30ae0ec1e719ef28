"""Designs that are refused before any work, and those that get a warning."""

import pytest

import rie_fast as rie
from rie_fast.optimize import constrained
from tests.planning.support import LEAST_DOSE, PULSE, bounds, design, holds

POPULATION = PULSE.replace(population={"cells": 256, "vary": {"rho": {"distribution": "lognormal", "sigma": 0.5}}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"minimize": None}, "give either minimize or maximize"),
        ({"maximize": "scar"}, "give either minimize or maximize"),
        ({"minimize": "does"}, r"design\.minimize: .*'does'.*Did you mean 'dose'"),
        ({"minimize": "__import__('os').getcwd()"}, r"design\.minimize"),
        ({"minimize": 3}, "give a formula as text"),
        ({"require": ["switched"]}, "compares no values"),
        ({"require": ["regime > 1"]}, "no quantity"),
        ({"require": ["ell_return > 0"]}, "no value at any of 256 trial points"),
        ({"require": ["scar == 1"]}, "Allow a range"),
        ({"minimize": "does", "free": {"does": bounds(0, 5)}}, r"free\.does: .*Did you mean 'dose'"),
        ({"study": POPULATION}, "is what most cells do. Use fraction_switched"),
        ({"free": {}}, r"design\.free: give from 1"),
        ({"free": {"dose": bounds(0, 5), "dayz": bounds(1, 2)}}, r"free\.dayz: .*Did you mean 'days'"),
        ({"free": {"dose": bounds(1, 0)}}, "lower must be below upper"),
        ({"free": {"dose": bounds(0, 1, step=2)}}, "step is longer"),
        ({"free": {"dose": bounds(0, 1), "k": bounds(0, 1)}}, r"design\.free\.k: lower is 0"),
        ({"free": {"dose": bounds(0, 1), "margin": bounds(0, 1)}}, "a design's result has that name"),
        ({"readings": {"late": {"of": "q", "t": 2}}, "require": ["late > 0"]}, r"readings\.late: t = 2 lies outside"),
        ({"readings": {"late": {"of": "q", "t": 2}}}, r"readings\.late: t = 2 lies outside"),
        ({"readings": {"x": {"of": "scar", "t": 1}}}, "describes the whole run"),
        ({"readings": {"x": {"of": "scars"}}}, r"readings\.x: .*Did you mean 'scar'"),
        ({"readings": {"x": {"of": "q", "at": {"roh": 1}}}}, "Did you mean 'rho'"),
        ({"readings": {"x": {"of": "q", "at": {"k": -1}}}, "require": ["x > 0"]}, "the model fails at every trial"),
        ({"readings": {"k": {"of": "q"}}}, "'k' would mean two things"),
        ({"over": {"level": [1, 2]}}, "no formula uses 'level'"),
        ({"over": {"rho": [1, 2]}}, "the study has that name"),
        ({"parameters": {"roh": 1}}, "Did you mean 'rho'"),
        ({"parameters": dict.fromkeys(("rho", "k", "a"), tuple(range(1, 102)))}, "over the limit"),
        ({"confidence": 0.9}, "need a fit and its draws"),
        ({"confidence": 90}, r"design\.confidence"),
    ],
)
def test_bad_input_is_refused_before_any_search(keys, message, monkeypatch):
    monkeypatch.setattr(constrained, "_search", None)
    with pytest.raises(rie.StudyError, match=message):
        design(**LEAST_DOSE | keys)


def test_an_impossible_goal_gives_its_nearest_miss():
    study = holds(("dose", 1), landscape="quadratic", parameters={"dose": 1})
    with pytest.warns(rie.DesignWarning, match="meets 'q >= 3'. The values given are the nearest miss"):
        best = rie.design(
            study, minimize="dose", require=["q >= 3", "dose > 0"], free={"dose": bounds(0, 2)}, progress=False
        )
    assert (best.feasible, best.dose) == (False, 2)
    assert best.margin.values == pytest.approx([-1.1, 2])


def test_a_design_for_every_cell_depends_on_their_number():
    with pytest.raises(rie.DesignWarning, match="With 1,024 cells"):
        design(POPULATION, **LEAST_DOSE | {"require": ["fraction_switched >= 1"]})


def test_a_bound_is_named_only_if_it_holds_the_design_back():
    with pytest.raises(rie.DesignWarning, match=r"on a bound: dose = 0\.3"):
        design(**LEAST_DOSE | {"free": {"dose": bounds(0.3, 5)}})
    assert design(**LEAST_DOSE | {"free": {"dose": bounds(0, 5), "days": bounds(1, 2, step=1)}}).feasible


def test_a_design_that_rests_where_a_reading_leaves_the_protocol_says_so():
    keys = {"minimize": "days", "require": ["later > 0"], "readings": {"later": {"of": "q", "t": 3}}}
    with pytest.raises(rie.DesignWarning, match=r"starts to fail.*outside the protocol"):
        design(**keys, free={"days": bounds(1, 9)})


def test_searches_that_disagree_are_reported(monkeypatch):
    monkeypatch.setattr(constrained, "_GENERATIONS", 1)
    with pytest.raises(rie.DesignWarning, match="The searches disagree"):
        design(minimize="abs(q + 0.123456)", free={"dose": bounds(0, 5)})


def test_too_few_cells_and_steps_are_reported():
    few = {"cells": 4, "vary": {"rho": {"distribution": "lognormal", "sigma": 0.5}}}
    with pytest.raises(rie.DesignWarning, match="With 16 cells"):
        design(PULSE.replace(population=few), **LEAST_DOSE | {"require": ["fraction_switched >= 0.9"]})
    coarse = PULSE.replace(steps=2, parameters={"epsilon": 1})
    with pytest.raises(rie.DesignWarning, match="too coarse"):
        design(coarse, **LEAST_DOSE)


def test_a_released_study_may_use_the_new_words_as_parameters(tmp_path):
    (tmp_path / "s.toml").write_text(
        'landscape = "quadratic"\nresponse = "design*objective*S"\nparameters = { design = 1, objective = 2 }'
    )
    plain = rie.Study.from_file(tmp_path / "s.toml")
    with (tmp_path / "s.toml").open("a") as file:
        file.write('\n[design]\nmaximize = "q_max"\nfree.S_max = { lower = 0, upper = 1 }')
    assert rie.Study.from_file(tmp_path / "s.toml").fingerprint == plain.fingerprint
    assert design(tmp_path / "s.toml", doubts=True).objective == pytest.approx(1.9)
