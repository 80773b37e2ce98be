"""Reading users' files, and writing draws."""

from jaxsamp.io.matrix import read_matrix

__all__ = ["read_matrix"]
