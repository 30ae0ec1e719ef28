"""Fast parameter studies of rate-independent epigenetics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

from rie_fast.errors import (
    CoarseStepsWarning,
    DesignWarning,
    FailedPointsWarning,
    FitWarning,
    PartialCubeWarning,
    ReuseWarning,
    RunError,
    StillMovingWarning,
    StimulusWarning,
    StudyError,
    TableWarning,
)

if TYPE_CHECKING:
    from rie_fast.engine.simulate import simulate
    from rie_fast.engine.sweep import sweep
    from rie_fast.fitting.comparison import compare
    from rie_fast.fitting.result import Fit, open_fit
    from rie_fast.fitting.run import fit
    from rie_fast.model.study import Study
    from rie_fast.planning.run import design
    from rie_fast.planning.saved import open_design
    from rie_fast.planning.suggestion import suggest
    from rie_fast.storage.read import open_cube

__version__ = "0.2.0"
__all__ = [
    "CoarseStepsWarning",
    "DesignWarning",
    "FailedPointsWarning",
    "Fit",
    "FitWarning",
    "PartialCubeWarning",
    "ReuseWarning",
    "RunError",
    "StillMovingWarning",
    "StimulusWarning",
    "Study",
    "StudyError",
    "TableWarning",
    "compare",
    "design",
    "fit",
    "open_cube",
    "open_design",
    "open_fit",
    "simulate",
    "suggest",
    "sweep",
]

# Imported on first use, so that `rie --help` loads no numerical library.
_HOMES = {
    "Fit": "fitting.result",
    "Study": "model.study",
    "compare": "fitting.comparison",
    "design": "planning.run",
    "fit": "fitting.run",
    "open_cube": "storage.read",
    "open_design": "planning.saved",
    "open_fit": "fitting.result",
    "simulate": "engine.simulate",
    "suggest": "planning.suggestion",
    "sweep": "engine.sweep",
}

# The `.rie` accessor must be there for any dataset, whichever of xarray and this package is imported first.
register_post_import_hook(lambda _: import_module("rie_fast.analysis.accessor"), "xarray")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rie_fast' has no attribute {name!r}")
    return getattr(import_module(f"rie_fast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
