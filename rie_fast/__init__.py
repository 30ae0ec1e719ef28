"""Fast parameter studies of rate-independent epigenetics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

from rie_fast.errors import (
    CoarseStepsWarning,
    FailedPointsWarning,
    PartialCubeWarning,
    RunError,
    StillMovingWarning,
    StimulusWarning,
    StudyError,
    TableWarning,
)

if TYPE_CHECKING:
    from rie_fast.engine.simulate import simulate
    from rie_fast.engine.sweep import sweep
    from rie_fast.model.study import Study
    from rie_fast.storage.read import open_cube

__version__ = "0.1.0"
__all__ = [
    "CoarseStepsWarning",
    "FailedPointsWarning",
    "PartialCubeWarning",
    "RunError",
    "StillMovingWarning",
    "StimulusWarning",
    "Study",
    "StudyError",
    "TableWarning",
    "open_cube",
    "simulate",
    "sweep",
]

# Imported on first use, so that `rie --help` loads no numerical library.
_HOMES = {
    "Study": "model.study",
    "open_cube": "storage.read",
    "simulate": "engine.simulate",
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
