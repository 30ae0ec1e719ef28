"""The errors and warnings that users meet."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(ValueError):
    """Bad input. The message names the cause and the fix."""


class CoarseStepsWarning(UserWarning):
    """The time steps miss part of the load, so the states may be wrong."""


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else all of them."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(str(word).lower(), names, n=1)
    if near:
        return f"Did you mean '{names[near[0]]}'?"
    return f"Choose from: {', '.join(names.values()) or '(there are none)'}."
