"""Studies whose best designs have closed forms. The double well has k = 1 and a = 0.15 unless it says otherwise."""

import warnings

import rie_fast as rie


def bounds(lower, upper, **keys):
    return {"lower": lower, "upper": upper, **keys}


def holds(*stages, landscape="double_well", start=0, **keys):
    protocol = {"start": start, "stages": [{"hold": level, "duration": length} for level, length in stages]}
    return rie.Study(landscape, solution="balanced_viscosity", response="S", steps="exact", protocol=protocol, **keys)


PULSE = holds(("dose", "days"), parameters={"dose": 1, "days": 1})
LEAST_DOSE = {"minimize": "dose", "require": ["switched >= 1"], "free": {"dose": bounds(0, 5)}}


def design(study=PULSE, *, doubts=False, **keys):
    """Unless `doubts` are expected, they are errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if doubts else "error", rie.DesignWarning)
        return rie.design(study, **{"workers": 1, "progress": False} | keys)


def swept(result, **at):
    """The design's study, computed again by a sweep."""
    with warnings.catch_warnings(action="ignore"):
        return rie.sweep(result.rie.study.at(**at), progress=False)
