"""Reading field data, and arranging it as ``X`` and ``y``."""

from ._counts import counts_from_long

__all__ = ["counts_from_long"]
