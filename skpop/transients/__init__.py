"""Numbers of residents from a robust design with transients."""

from ._estimator import TransientJackknife

__all__ = ["TransientJackknife"]
