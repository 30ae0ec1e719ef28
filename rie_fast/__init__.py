"""Fast parameter studies of rate-independent epigenetics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rie_fast.errors import CoarseStepsWarning, StudyError

if TYPE_CHECKING:
    from rie_fast.engine.simulate import simulate
    from rie_fast.model.study import Study

__version__ = "0.1.0"
__all__ = ["CoarseStepsWarning", "Study", "StudyError", "simulate"]

# Imported on first use, so that `rie --help` loads no numerical library.
_HOMES = {"Study": "model.study", "simulate": "engine.simulate"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rie_fast' has no attribute {name!r}")
    return getattr(import_module(f"rie_fast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
