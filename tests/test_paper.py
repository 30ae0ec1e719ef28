import dataclasses

import numpy as np
import pytest

import rie_fast as rie
from studies.paper import __main__ as paper
from studies.paper import cases, tables


def test_the_paper_is_reproduced(tmp_path, capsys):
    assert paper.main([str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert all(f"Table {number}." in printed for number in (1, 2, 3))
    assert len(list(tmp_path.glob("*.png"))) == 14


def test_another_model_is_a_mismatch(tmp_path, capsys, monkeypatch):
    stiffer = cases.LINEAR.study.replace(parameters={"k": 1.0001})
    monkeypatch.setattr(tables, "LINEAR", dataclasses.replace(cases.LINEAR, study=stiffer))
    monkeypatch.setattr(paper, "TABLES", {"Table 1": tables.linear})
    monkeypatch.setattr(paper, "figures", list)
    assert paper.main([str(tmp_path)]) == 1
    assert "MISMATCH" in capsys.readouterr().out


@pytest.mark.parametrize(("case", "slope"), [(cases.MANUFACTURED, 8.656), (cases.OSCILLATING, 25.31)])
def test_the_loads_are_those_of_the_reference_values(case, slope):
    assert rie.sweep(case.study, progress=False).energy_defect.item() * 4000 == pytest.approx(slope, rel=2e-4)


def test_the_exact_chattering_state_is_the_limit_of_small_steps():
    t, q = np.linspace(0, 1, 100_001), [0.0]
    for ell in (0.3 * t + 0.15 * np.sin(2 * np.pi * t / 0.05))[1:].tolist():
        q.append(min(max(q[-1], ell - 0.1), ell + 0.1))
    assert np.abs(cases.OSCILLATING.exact(t) - q).max() < 1e-7
