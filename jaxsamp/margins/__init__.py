"""Matrices and graphs with given row and column sums."""
