"""The errors and warnings that users meet."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(ValueError):
    """Bad input. The message names the cause and the fix."""


class RunError(RuntimeError):
    """A run could not go on: a full disk, a lost cluster, another run on the store. Finished work is kept."""


class FailedPointsWarning(UserWarning):
    """Some points have no result. Their `status` says why."""


class PartialCubeWarning(UserWarning):
    """Some points of a stored cube are still pending."""


class ReuseWarning(UserWarning):
    """An old cube has no points that a sweep could take, so all are computed. The message says why."""


class CoarseStepsWarning(UserWarning):
    """The time steps miss part of the load, so the states may be wrong."""


class TableWarning(UserWarning):
    """Part of a record or table was skipped, or its meaning was guessed."""


class StimulusWarning(UserWarning):
    """The stimulus acts before the run begins, or is negative where its response expects a dose."""


class StillMovingWarning(UserWarning):
    """A viscous state has not come to rest when the protocol ends."""


class FitWarning(UserWarning):
    """A fit, or its draws, should not be taken at face value. The message says why, and what to do."""


class DesignWarning(UserWarning):
    """A design, or a suggested experiment, should not be taken at face value. The message says why."""


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else all of them."""
    names = list(dict.fromkeys(known))
    folded = [name.lower() for name in names]
    if near := get_close_matches(str(word).lower(), folded, n=1):
        return f"Did you mean '{names[folded.index(near[0])]}'?"
    return f"Choose from: {', '.join(names) or '(there are none)'}."
