"""Estimate how many animals, or nests, there are when surveys miss some."""

import importlib as _importlib
import typing as _typing

from . import colony, exceptions, model_selection, plotting, preprocessing
from ._base.checking import check
from ._base.derived import contrast, derive
from ._base.pipelines import estimate
from ._data.storage import _stored as _stored
from ._report import Report, report
from .cjs import CormackJollySeber
from .closed import ClosedCapture
from .dynamic import DynamicNMixture
from .model_selection import (
    AICSelector,
    BootstrapResult,
    Comparison,
    GoodnessOfFit,
    bootstrap,
    compare,
    goodness_of_fit,
)
from .nests import NestAbundance, NestSurvival
from .nmixture import NMixture
from .popan import Popan
from .residents import ResidentAbundance
from .robust import RobustDesign
from .transients import TransientJackknife

# These load on first use. They define nothing that a stored model needs.
_ON_USE = ("datasets", "io", "metrics")

if _typing.TYPE_CHECKING:
    from . import datasets, io, metrics
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_USE:
            raise AttributeError(f"module 'skpop' has no attribute {name!r}")
        return _importlib.import_module(f"skpop.{name}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_ON_USE})


__version__ = "0.1.0"

__all__ = [
    "AICSelector",
    "BootstrapResult",
    "ClosedCapture",
    "Comparison",
    "CormackJollySeber",
    "DynamicNMixture",
    "GoodnessOfFit",
    "NMixture",
    "NestAbundance",
    "NestSurvival",
    "Popan",
    "Report",
    "ResidentAbundance",
    "RobustDesign",
    "TransientJackknife",
    "bootstrap",
    "check",
    "colony",
    "compare",
    "contrast",
    "datasets",
    "derive",
    "estimate",
    "exceptions",
    "goodness_of_fit",
    "io",
    "metrics",
    "model_selection",
    "plotting",
    "preprocessing",
    "report",
]
