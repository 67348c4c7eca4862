"""Estimate how many animals, or nests, there are when surveys miss some."""

from . import datasets, exceptions, io, preprocessing
from ._core.pipelines import estimate
from .nmixture import NMixture

__version__ = "0.1.0"

__all__ = [
    "NMixture",
    "datasets",
    "estimate",
    "exceptions",
    "io",
    "preprocessing",
]

_MODELS = {
    "Popan": "popan",
    "NestAbundance": "nests",
    "NestSurvival": "nests",
    "TransientJackknife": "transients",
    "AICSelector": "model_selection",
    "bootstrap": "model_selection",
    "goodness_of_fit": "model_selection",
    "compare": "model_selection",
    "BootstrapResult": "model_selection",
    "GoodnessOfFit": "model_selection",
    "Comparison": "model_selection",
}


def __getattr__(name: str) -> object:
    import importlib

    if name in _MODELS:
        return getattr(importlib.import_module(f"skpop.{_MODELS[name]}"), name)
    if name in ("colony", "plotting", "model_selection"):
        return importlib.import_module(f"skpop.{name}")
    raise AttributeError(name)
