"""The keys of a study with their defaults, and where a key belongs that was put in another place."""

from typing import Any

KEYS: dict[str, Any] = {
    "title": "",
    "landscape": None,
    "solution": "energetic",
    "protocol": "cycle",
    "response": "saturating",
    "steps": None,
    "outputs": None,
    "parameters": None,
    "cases": None,
    "marks": None,
    "dissipation": None,
    "search": None,
    "times": None,
    "observables": None,
    "population": None,
}

_HOMES = {
    **dict.fromkeys(("stages", "repeat"), "protocol"),
    "since": "times",
    **dict.fromkeys(("cells", "seed", "vary"), "population"),
    "distribution": "population.vary.NAME",
}


def misplaced(name: object) -> str:
    """Where a key goes, in words, or "" if it is none. In TOML, a line belongs to the last [table] above it."""
    if name in KEYS:
        return f"'{name}' is a key of the study. Move it above the first [table]."
    return f"It belongs in `{_HOMES[name]}`, as {_HOMES[name]}.{name}." if name in _HOMES else ""
