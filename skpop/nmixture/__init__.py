"""The N-mixture model for repeated counts of unmarked animals."""

from ._estimator import NMixture

__all__ = ["NMixture"]
