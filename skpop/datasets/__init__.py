"""Simulated studies, with the truth that they were drawn from."""

from ._counts import make_counts

__all__ = ["make_counts"]

_MAKERS = {
    "make_histories": "_histories",
    "make_nests": "_nests",
    "make_robust_design": "_robust_design",
}


def __getattr__(name: str) -> object:
    import importlib

    if name in _MAKERS:
        return getattr(importlib.import_module(f"{__name__}.{_MAKERS[name]}"), name)
    raise AttributeError(name)
