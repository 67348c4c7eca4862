"""The superpopulation model for capture histories from an open population."""

from ._estimator import Popan

__all__ = ["Popan"]
