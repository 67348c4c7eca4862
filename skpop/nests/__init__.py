"""Nest abundance and nest survival."""

from ._estimators import NestAbundance, NestSurvival

__all__ = ["NestAbundance", "NestSurvival"]
